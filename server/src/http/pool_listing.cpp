#include "server/src/http/pool_listing.hpp"

#include "io/src/http/escape.hpp"
#include "io/src/name_lookup.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/base/libcurl.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {
namespace {

// One for each level of supervisors.
constexpr unsigned kMaxListingRedirects = 4;
constexpr std::size_t kListingBufferSize = 64 << 10;

std::atomic<int> pool_listings = 0;

// It is the pool that names the members, and not a client.
const NetworkGuard& any_network() {
  static const NetworkGuard guard = NetworkGuard::open();
  return guard;
}

// As for a client. If it is empty, those of the system are trusted.
std::string trusted_authorities() {
  for (const char* variable : {"X509_CERT_DIR", "X509_CERT_FILE"}) {
    if (const char* value = secure_getenv(variable)) return value;
  }
  return {};
}

std::errc error_for(int status) {
  return status == 401 || status == 403 ? std::errc::permission_denied : kRetryLater;
}

}  // namespace

PoolListing::PoolListing(io::Loop& loop, const HttpExchange& exchange, io::AsyncCondition& changed,
                         std::string path, std::vector<io::Endpoint> members,
                         io::Clock::duration stall_timeout)
    : loop_(loop),
      exchange_(exchange),
      changed_(changed),
      path_(std::move(path)),
      members_(std::move(members)),
      stall_timeout_(stall_timeout),
      number_(++pool_listings) {}

PoolListing::~PoolListing() { --pool_listings; }

io::Task<Result<FileStat>> PoolListing::open() {
  Result<> read;
  if (number_ > kMaxListings) {
    co_return fail(kRetryLater, "{} listings are under way already", kMaxListings);
  }
  if (!curl().is_loaded()) {
    co_return fail(std::errc::not_supported,
                   "to list a directory of several servers needs libcurl");
  }
  buffer_.resize(kListingBufferSize);
  while (read && !directory_ && !is_done()) read = co_await read_more();
  if (!read) co_return fail(read.error());
  if (!directory_) co_return fail_errno(path_, ENOENT);
  co_return *directory_;
}

io::Task<Result<std::vector<Backend::Entry>>> PoolListing::read_batch() {
  Result<> read;
  while (read && entries_.empty() && !is_done()) read = co_await read_more();
  if (!read) co_return fail(read.error());
  co_return std::exchange(entries_, {});
}

io::Task<Result<>> PoolListing::ask(Result<RemoteUrl> url) {
  if (!url) co_return fail(url.error());
  url_ = std::move(*url);
  const io::NameLookup lookup(loop_, url_->server, changed_);
  while (!lookup.result() && !exchange_.has_left()) co_await changed_.wait();
  if (exchange_.has_left()) co_return fail(client_has_left());
  if (!*lookup.result()) co_return fail(lookup.result()->error());
  RemoteRequest::Settings settings{.method = RemoteRequest::Method::kPropfind,
                                   .url = *url_,
                                   .addresses = **lookup.result(),
                                   .fields = {"Depth: 1"},
                                   .authorities = trusted_authorities(),
                                   .stall_timeout = stall_timeout_};
  if (const auto token = exchange_.request().bearer_token(); token && url_->is_encrypted) {
    settings.fields.push_back(fmt::format("Authorization: Bearer {}", *token));
  }
  reader_ = {};
  is_at_first_entry_ = true;
  request_.emplace(loop_, any_network(), std::move(settings), changed_);
  co_return Result<>();
}

io::Task<Result<>> PoolListing::read_more() {
  Result<> done;
  if (!request_) {
    redirects_ = 0;
    co_return co_await ask(RemoteUrl::parse(fmt::format(
        "http{}://{}{}?{}=1", exchange_.is_encrypted() ? "s" : "",
        members_[next_member_++].to_string(), http::percent_encoded(path_), kRelayedKey)));
  }
  if (!request_->outcome()) request_->lend(buffer_);
  while (request_->has_buffer() && !exchange_.has_left()) co_await changed_.wait();
  if (exchange_.has_left()) co_return fail(client_has_left());
  std::vector<Backend::Entry> arrived;
  done = reader_.add({buffer_.data(), request_->take_used()}, arrived);
  for (Backend::Entry& entry : arrived) {
    if (std::exchange(is_at_first_entry_, false)) {
      directory_ = directory_.value_or(entry.stat);
    } else if (is_new(entry)) {
      entries_.push_back(std::move(entry));
    }
  }
  if (done && request_->outcome()) done = co_await conclude(*request_->outcome());
  if (done) co_return done;
  co_return fail_in(members_[next_member_ - 1].to_string(), done.error());
}

io::Task<Result<>> PoolListing::conclude(Result<RemoteResponse> response) {
  request_.reset();
  if (!response) co_return fail(kRetryLater, "{}", response.error().message);
  if (response->status == 307 && redirects_++ < kMaxListingRedirects) {
    co_return co_await ask(url_->follow(response->field("location")));
  }
  if (response->status == 404 || (response->status == 207 && reader_.is_whole())) {
    co_return Result<>();
  }
  if (response->status == 207) co_return fail(kRetryLater, "its listing is cut short");
  co_return fail(error_for(response->status), "{}", response->describe());
}

// Past the bound, a name may be given twice. None is ever left out.
bool PoolListing::is_new(const Backend::Entry& entry) {
  if (seen_.contains(entry.name)) return false;
  // Directories are what members most often have in common.
  if (seen_.size() < kMaxListedNames / (entry.stat.is_directory() ? 1 : 2)) {
    seen_.insert(entry.name);
  }
  return true;
}

io::Task<bool> PoolListing::close() {
  if (request_) request_->cancel();
  while (request_ && !request_->outcome()) co_await changed_.wait();
  co_return true;
}

}  // namespace nrs::server
