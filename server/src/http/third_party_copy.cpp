#include "server/src/http/third_party_copy.hpp"

#include "server/src/base/log.hpp"
#include "server/src/http/remote_file.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::seconds kMarkerInterval{1};
// Stock XRootD 5 understands no weights here.
constexpr const char* kWantDigest = "Want-Digest: adler32,crc32c,md5,sha-256";
constexpr const char* kWantReprDigest = "Want-Repr-Digest: adler=9, crc32c=5, md5=3, sha-256=2";

Result<> add_remote_digests(const RemoteResponse& response, std::vector<http::Digest>& digests) {
  const Result<> added =
      add_file_digests(response.field("digest"), response.field("repr-digest"), digests);
  return added ? added : fail_in("the other server's checksum", added.error());
}

std::optional<std::uint64_t> content_length(const Result<RemoteResponse>& response) {
  return response ? io::parse_number<std::uint64_t>(response->field("content-length"))
                  : std::nullopt;
}

bool is_listing(const RemoteResponse& response) {
  return response.field("content-location").ends_with('/') ||
         (io::without_query(response.url).ends_with('/') &&
          response.field("content-type").starts_with("text/html"));
}

Failure no_remote_checksum(const Result<RemoteResponse>& head) {
  return fail(std::errc::not_supported, "the other server gives no checksum, and one is required{}",
              head ? "" : fmt::format(" ({})", head.error().message));
}

/// One copy. A coroutine of its own moves the file, while run() attends to the client.
class ThirdPartyCopy : io::NonMovable {
 public:
  ThirdPartyCopy(HttpExchange& exchange, FileSession& files, Caller caller,
                 const RequestTarget& target, TpcRequest order, TpcPolicy policy)
      : exchange_(exchange),
        files_(files),
        caller_(std::move(caller)),
        target_(target),
        order_(std::move(order)),
        policy_(std::move(policy)) {}

  io::Task<Result<>> run();

 private:
  io::Task<Result<>> open();
  io::Detached transfer();
  io::Task<Result<RemoteResponse>> describe_remote();
  io::Task<Result<>> pull();
  io::Task<Result<>> push();
  io::Task<Result<>> check_absent();
  io::Task<Result<>> verify_push();
  io::Task<Result<>> compare_source(const std::vector<http::Digest>& digests, bool was_sent);
  [[nodiscard]] std::string marker() const;
  void log_outcome() const;

  HttpExchange& exchange_;
  FileSession& files_;
  const Caller caller_;
  const RequestTarget& target_;
  const TpcRequest order_;
  const TpcPolicy policy_;
  io::Loop& loop_ = files_.resources().loop;
  const TpcOptions& options_ = caller_.rules->options().tpc;

  std::optional<WholeUpload> upload_;
  std::optional<FileReader> reader_;
  RemoteFile remote_{loop_, options_, policy_, order_};
  std::optional<Result<>> outcome_;

  io::Timer next_marker_{[this] { exchange_.wake(); }};
  io::Timer deadline_{[this] {
    remote_.cancel({std::errc::timed_out,
                    fmt::format("the copy has taken over {:g} s",
                                std::chrono::duration<double>(options_.timeout).count())});
  }};
};

io::Task<Result<>> ThirdPartyCopy::run() {
  const Result<> opened = co_await open();
  if (!opened && opened.error().code == std::errc::file_exists && !order_.may_overwrite) {
    exchange_.send_status(412, opened.error().message);
    co_return Result<>();
  }
  if (!opened) co_return opened;
  exchange_.begin_chunks(http::ResponseHead(202), "text/plain; charset=utf-8");
  loop_.arm(deadline_, options_.timeout);
  transfer();
  while (!outcome_) {
    if (exchange_.has_left()) remote_.cancel(client_has_left());
    if (exchange_.is_stopping()) {
      remote_.cancel({std::errc::operation_canceled, "the server is shutting down"});
    }
    if (next_marker_.armed()) {
      co_await exchange_.wait();
    } else {
      loop_.arm(next_marker_, kMarkerInterval);
      const std::string text = marker();
      std::ignore = co_await exchange_.send_chunk(text);
    }
  }
  log_outcome();
  const Result<>& outcome = outcome_.value();
  const std::string last =
      outcome ? fmt::format("{}success: Created\n", marker())
              : fmt::format("{}failure: {}\n", marker(), io::printable(outcome.error().message));
  co_return co_await exchange_.send_chunk(last);
}

io::Task<Result<>> ThirdPartyCopy::open() {
  if (!order_.is_pull) co_return co_await reader_.emplace(files_, caller_).open(target_);
  const WholeUpload::Terms terms{.may_replace = order_.may_overwrite};
  co_return co_await upload_.emplace(files_, caller_).open(target_, terms);
}

io::Detached ThirdPartyCopy::transfer() {
  Result<> outcome;
  if (order_.is_pull) {
    outcome = co_await pull();
    upload_.reset();
  } else {
    outcome = co_await push();
    co_await reader_->close();
  }
  outcome_ = std::move(outcome);
  exchange_.wake();
}

// A stock server fails a request for a checksum that it cannot give. So that is asked for apart
// from the data, and the size is then asked for alone.
io::Task<Result<RemoteResponse>> ThirdPartyCopy::describe_remote() {
  RemoteFile::Fields fields{kWantDigest, kWantReprDigest};
  Result<RemoteResponse> head = co_await remote_.head(fields);
  if (head || head.error().code == std::errc::timed_out) co_return head;
  fields.clear();
  co_return co_await remote_.head(fields);
}

io::Task<Result<>> ThirdPartyCopy::pull() {
  const Result<RemoteResponse> head = co_await describe_remote();
  std::vector<http::Digest> digests = order_.digests;
  Result<> sound = head ? add_remote_digests(*head, digests) : Result<>();
  for (const http::Digest& digest : digests) {
    if (sound) sound = upload_->sum(digest.type);
  }
  if (!sound) co_return sound;

  RemoteFile::Fields fields;
  if (order_.requires_checksum && digests.empty()) fields = {kWantDigest, kWantReprDigest};
  const Result<RemoteResponse> got = co_await remote_.get(fields, *upload_);
  if (!got) co_return fail(got.error());
  if (is_listing(*got)) co_return fail(std::errc::is_a_directory, "the source is a directory");
  if (sound = add_remote_digests(*got, digests); !sound) co_return sound;
  if (digests.empty() && order_.requires_checksum) co_return no_remote_checksum(head);
  const bool is_framed = io::lower_case(got->field("transfer-encoding")) == "chunked" ||
                         content_length(got) == upload_->size();
  if (!is_framed && digests.empty() && content_length(head) != upload_->size()) {
    co_return fail(std::errc::io_error, "the other server does not say whether the file is whole");
  }
  // A stock server's page for a directory is told from a file only by this.
  if (const auto size = content_length(head); size && size != upload_->size() && digests.empty()) {
    co_return fail(std::errc::io_error, "the other server states the size {}, and has sent {}",
                   *size, upload_->size());
  }
  for (http::Digest& digest : digests) upload_->expect(std::move(digest));
  co_return co_await upload_->finish();
}

io::Task<Result<>> ThirdPartyCopy::push() {
  Result<> sound = co_await compare_source(order_.digests, /*was_sent=*/false);
  if (sound && !order_.may_overwrite) sound = co_await check_absent();
  if (!sound) co_return sound;
  RemoteFile::Fields fields;
  if (!order_.may_overwrite) fields.emplace_back("If-None-Match: *");
  for (const http::Digest& digest : order_.digests) {
    fields.push_back("Digest: " + http::format_digest(digest));
  }
  const Result<RemoteResponse> put = co_await remote_.put(fields, *reader_);
  if (!put) co_return fail(put.error());
  co_return co_await verify_push();
}

// A stock server ignores If-None-Match.
io::Task<Result<>> ThirdPartyCopy::check_absent() {
  const RemoteFile::Fields none;
  const Result<RemoteResponse> head = co_await remote_.head(none);
  if (is_missing(head)) co_return Result<>();
  if (!head) co_return fail_in("cannot tell whether the destination exists", head.error());
  co_return fail(std::errc::file_exists, "the destination exists already");
}

io::Task<Result<>> ThirdPartyCopy::verify_push() {
  const Result<RemoteResponse> head = co_await describe_remote();
  if (const auto& why = remote_.cancellation()) co_return fail(*why);
  if (is_missing(head)) co_return fail_in("the copy is not there", head.error());
  std::vector<http::Digest> digests;
  Result<> same = head ? add_remote_digests(*head, digests) : Result<>();
  if (!same) co_return same;
  if (const auto size = content_length(head); size && *size != reader_->size()) {
    same = fail(kWrongChecksum, "the copy has the size {}, and not {}", *size, reader_->size());
  } else {
    same = co_await compare_source(digests, /*was_sent=*/true);
  }
  if (same && digests.empty() && order_.requires_checksum) co_return no_remote_checksum(head);
  if (same || same.error().code != kWrongChecksum) co_return same;
  const Result<RemoteResponse> removed = co_await remote_.remove();
  co_return fail(kWrongChecksum, "{}; {}", same.error().message,
                 removed ? "the copy is removed" : "the copy stays: " + removed.error().message);
}

io::Task<Result<>> ThirdPartyCopy::compare_source(const std::vector<http::Digest>& digests,
                                                  bool was_sent) {
  for (const http::Digest& stated : digests) {
    Result<std::string> actual;
    if (was_sent && remote_.sent_sum().type() == stated.type) {
      actual = remote_.sent_sum().finish();
    } else {
      actual = co_await files_.service().checksum(caller_, reader_->file(), stated.type);
    }
    if (!actual) co_return fail(actual.error());
    if (*actual == stated.hex) continue;
    co_return fail(kWrongChecksum, "{} has the {} {}, and the {} states {}", target_.path(),
                   stated.type, *actual, was_sent ? "other server" : "request", stated.hex);
  }
  co_return Result<>();
}

std::string ThirdPartyCopy::marker() const {
  const std::string peer = remote_.peer();
  return fmt::format(
      "Perf Marker\nTimestamp: {}\nStripe Index: 0\nStripe Bytes Transferred: {}\n"
      "Total Stripe Count: 1\n{}End\n",
      std::chrono::system_clock::to_time_t(std::chrono::system_clock::now()), remote_.bytes_moved(),
      peer.empty() ? "" : fmt::format("RemoteConnections: tcp:{}\n", peer));
}

void ThirdPartyCopy::log_outcome() const {
  const std::string copy = fmt::format(
      "{} {} {} for {}", target_.path(), order_.is_pull ? "from" : "to",
      io::without_query(order_.remote.text), UserName::of(*caller_.identity, FairBy::kUser).name);
  if (const Result<>& outcome = outcome_.value()) {
    log(Level::kInfo, "third-party copy of {}: {} bytes", copy, remote_.bytes_moved());
  } else {
    log(Level::kWarning, "third-party copy of {} failed: {}", copy, outcome.error().message);
  }
}

}  // namespace

io::Task<Result<>> third_party_copy(HttpExchange& exchange, FileSession& files,
                                    const Caller& caller, const RequestTarget& target) {
  const TpcOptions& options = caller.rules->options().tpc;
  if (!options.enabled) {
    co_return fail(std::errc::operation_not_permitted, "third-party copy is not enabled");
  }
  Result<TpcRequest> order = TpcRequest::parse(exchange.request());
  if (!order) co_return fail(order.error());
  Result<TpcPolicy> policy = TpcPolicy::create(options);
  if (!policy) co_return fail(policy.error());
  const Result<KeyedCounter::Entry> counted = files.service().count_third_party_copy(caller);
  if (!counted) co_return fail(counted.error());
  ThirdPartyCopy copy(exchange, files, caller, target, std::move(*order), std::move(*policy));
  co_return co_await copy.run();
}

}  // namespace nrs::server
