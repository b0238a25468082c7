#include "server/src/http/http_session.hpp"

#include <sys/random.h>

#include "server/src/http/third_party_copy.hpp"

namespace nrs::server {
namespace {

// Changes to a file itself are seen at once; this bounds those to the directories above it.
constexpr std::chrono::seconds kCurrentFor{1};
constexpr std::uint64_t kLongestRead = 1 << 30;
constexpr std::string_view kBytes = "application/octet-stream";

// A store gives whole seconds. While the file could change again within one, no two tags are alike.
Duration stamp_for(const FileStat& about) {
  using std::chrono::seconds;
  const seconds modified(std::clamp<std::int64_t>(about.modified, INT32_MIN, UINT32_MAX));
  const Duration now = std::chrono::system_clock::now().time_since_epoch();
  return abs(now - modified) < seconds(2) ? modified + now % seconds(1) : modified;
}

}  // namespace

std::optional<ClientReport> HttpSession::report() const {
  ClientReport report =
      describe(stream_.is_encrypted() ? "https" : "http", admission().client()->user());
  report.open_files = current_ ? 1 : 0;
  report.traffic = files_.traffic();
  return report;
}

bool HttpSession::is_current() const {
  return current_ && is_fresh_ && current_->target == request().target &&
         current_->caller.identity == admission().client() &&
         current_->caller.rules == service_.rules() && current_->file->file.source() == nullptr &&
         current_->file->file.version() == current_->version;
}

void HttpSession::expire() {
  is_fresh_ = false;
  if (is_responding_ || !current_) return;
  current_->file->is_closed = true;
  current_.reset();
}

// curl does not come back by itself, so a client is kept waiting while its file is fetched.
io::Task<Result<>> HttpSession::open(const RequestTarget& target) {
  expire();
  const Caller caller = service_.caller(admission(), stream_);
  Result<OpenFileCount> counted = service_.count_file(caller, /*for_address_too=*/false);
  if (!counted) co_return fail(counted.error());
  std::function<bool()> keeps_waiting = [this] {
    stream_.watch_for_hangup();
    return !stream_.closed() && !is_draining();
  };
  if (request().method != "GET") keeps_waiting = nullptr;
  const OpenMode to_read;
  const Result<FileOpenResult> opened =
      co_await service_.open(caller, target, to_read, keeps_waiting);
  if (!opened && opened.error().code == std::errc::io_error && target.parameter(kServeReplicaKey)) {
    co_return fail(kRetryLater, "{}", opened.error().message);
  }
  if (!opened) co_return fail(opened.error());
  const io::File::Version& version = opened->file->version_at_open;
  const Duration modified =
      version.modified != Duration() ? version.modified : stamp_for(opened->stat);
  current_ = {
      request().target,   caller, opened->file, version, http::Validators(version.size, modified),
      std::move(*counted)};
  is_fresh_ = true;
  loop_.arm(expiry_, kCurrentFor);
  co_return Result<>();
}

io::Task<Result<>> HttpSession::respond(const RequestTarget& target) {
  const Method method = method_of(request()).value();
  return method == Method::kGet || method == Method::kHead ? get(target)
                                                           : respond_to_dav(target, method);
}

// After a redirect, the Destination still names the redirector.
bool HttpSession::is_within_pool(const RequestTarget& target) const {
  const std::string url = request().field("Destination").value_or("");
  const std::optional<io::Endpoint> redirector = redirector_.state().redirector;
  return target.parameter(kSamePoolKey) || is_at(url, request().host, is_encrypted()) ||
         (redirector && is_at(url, redirector->to_string(), is_encrypted()));
}

io::Task<Result<>> HttpSession::remove(DavHandler& handler, const RequestTarget& target) {
  const bool goes_back = target.parameter(kComeBackKey) == "1";
  const std::optional<io::Endpoint> redirector = redirector_.state().redirector;
  if (goes_back && !redirector) co_return fail(kRetryLater, "no redirector is there to go on");
  const std::function<void()> answer = [&] {
    goes_back ? redirect(*redirector, fmt::format("{}=0", kComeBackKey)) : send_status(204);
  };
  Result<> done = co_await handler.remove(answer);
  if (!goes_back || !is_missing(done)) co_return done;
  // The redirector has not heard yet that this part is gone.
  answer();
  co_return Result<>();
}

io::Task<Result<>> HttpSession::respond_to_dav(const RequestTarget& target, Method method) {
  if (lists_entries(request()) && target.parameter(kStatOnlyKey) == "1") {
    const std::optional<io::Endpoint> redirector = redirector_.state().redirector;
    if (!redirector) co_return fail(kRetryLater, "no redirector is there to list the pool");
    redirect(*redirector, fmt::format("{}=0", kStatOnlyKey));
    co_return Result<>();
  }
  // The request may change a directory above the file that is kept.
  expire();
  Caller caller = service_.caller(admission(), stream_);
  caller.identity = client_for(target);
  DavHandler handler(*this, files_, caller, target);
  switch (method) {
    case Method::kPut: co_return co_await handler.put();
    case Method::kDelete: co_return co_await remove(handler, target);
    case Method::kMkcol: co_return co_await handler.make_collection();
    case Method::kMove:
      if (is_within_pool(target)) co_return co_await handler.move_or_copy();
      co_return fail(std::errc::cross_device_link, "a MOVE cannot go to another server");
    case Method::kCopy:
      if (is_within_pool(target) && !has_transfer_fields(request())) {
        co_return co_await handler.move_or_copy();
      }
      co_return co_await third_party_copy(*this, files_, caller, target);
    case Method::kPropfind:
    case Method::kProppatch: co_return co_await handler.properties();
    default: co_return co_await handler.index();
  }
}

io::Task<Result<>> HttpSession::add_digests(http::ResponseHead& head, const WantedDigests& wanted,
                                            bool is_whole_body) {
  const RecentFile& current = current_.value();
  for (const std::string& type : wanted.types()) {
    stream_.watch_for_hangup();
    const Result<std::string> sum = co_await service_.checksum(current.caller, current.file, type);
    if (!sum) co_return fail(sum.error());
    if (!current.file->file.version().has_same_data(current.version)) {
      co_return fail(kRetryLater, "{}: it has changed while it was summed", current.file->path());
    }
    wanted.add_to(head, {type, *sum}, is_whole_body);
  }
  co_return Result<>();
}

io::Task<Result<>> HttpSession::get(const RequestTarget& target) {
  if (const auto back = redirector_.send_back(*admission().client(), service_.options().fair_by,
                                              /*makes_replica=*/false)) {
    redirect(back->redirector, back->query);
    co_return Result<>();
  }
  if (!is_current()) {
    Result<> opened = co_await open(target);
    // The right to list a directory is not that to read.
    if (!opened &&
        (opened.error().code == std::errc::is_a_directory ||
         (opened.error().code == std::errc::permission_denied && target.is_directory()))) {
      co_return co_await respond_to_dav(target, Method::kGet);
    }
    if (!opened) co_return opened;
  }
  const RecentFile& current = current_.value();
  const std::uint64_t size = current.version.size;
  std::optional<std::vector<http::Range>> ranges;
  int status = current.validators.precondition(request());
  if (status == 200 && request().method == "GET" && current.validators.allows_range(request())) {
    ranges = http::parse_ranges(request().range, size);
  }
  if (ranges) status = ranges->empty() ? 416 : 206;
  http::ResponseHead head(status);
  head.add("ETag", current.validators.tag).add("Last-Modified", current.validators.date);
  if (status == 416) head.add("Content-Range", fmt::format("bytes */{}", size));
  if (status == 304) send_head(head);
  if (status == 412 || status == 416) send(head, "text/plain", "");
  if (status >= 300) co_return Result<>();

  head.add("Accept-Ranges", "bytes");
  is_responding_ = true;
  Result<> sent;
  if (const WantedDigests wanted(request()); !wanted.types().empty()) {
    sent = co_await add_digests(head, wanted, !ranges && request().method == "GET");
  }
  std::vector<http::Range> parts = std::move(ranges).value_or(std::vector<http::Range>());
  if (sent) sent = co_await send_ranges(std::move(parts), std::move(head));
  is_responding_ = false;
  if (!is_fresh_ || !sent) expire();
  head_.reset();
  co_return sent;
}

// With no ranges, it sends the whole file.
io::Task<Result<>> HttpSession::send_ranges(std::vector<http::Range> ranges,
                                            http::ResponseHead head) {
  const std::uint64_t size = current_.value().version.size;
  head_ = std::move(head);
  part_head_.clear();
  if (ranges.size() <= 1) {
    const http::Range range = ranges.empty() ? http::Range{0, size} : ranges[0];
    if (!ranges.empty()) head_->add("Content-Range", range.describe(size));
    head_->add("Content-Type", kBytes).add("Content-Length", range.length);
    if (range.length > 0 && request().method == "GET") co_return co_await send_range(range);
    send_head(*head_);
    co_return Result<>();
  }

  std::uint64_t random = 0;
  if (getrandom(&random, sizeof random, 0) < 0) co_return fail_errno("cannot make a boundary");
  const auto head_of = [&](const http::Range& range) {
    return fmt::format("\r\n--{:016x}\r\nContent-Type: {}\r\nContent-Range: {}\r\n\r\n", random,
                       kBytes, range.describe(size));
  };
  const std::string end = fmt::format("\r\n--{:016x}--\r\n", random);
  std::uint64_t length = end.size();
  for (const http::Range& range : ranges) length += head_of(range).size() + range.length;
  head_->add("Content-Type", fmt::format("multipart/byteranges; boundary={:016x}", random))
      .add("Content-Length", length);
  for (const http::Range& range : ranges) {
    part_head_ = head_of(range);
    if (Result<> sent = co_await send_range(range); !sent) co_return sent;
  }
  send_text(end);
  co_return Result<>();
}

io::Task<Result<>> HttpSession::send_range(http::Range range) {
  const std::shared_ptr<OpenFile>& file = current_.value().file;
  // The last byte tells the client that all is well, so it waits for the SpliceGuard.
  const std::uint64_t held_back = files_.reads.may_splice(*file, range.length) ? 1 : 0;
  for (std::uint64_t done = 0, size = 0; done < range.length; done += size) {
    owed_ = size = std::clamp<std::uint64_t>(range.length - done - held_back, 1, kLongestRead);
    outcome_.reset();
    FileRange part{{range.offset + done, static_cast<std::uint32_t>(size)}, file};
    if (Result<> added = files_.reads.add(0, ReadKind::kPlain, {&part, 1}); !added) co_return added;
    while (!outcome_ && !stream_.closed()) co_await changed();
    if (!outcome_) co_return fail(client_has_left());
    if (!*outcome_) co_return fail_errno(file->path(), EIO);
    if (owed_ > 0) co_return fail(std::errc::io_error, "{} has shrunk", file->path());
  }
  co_return Result<>();
}

void HttpSession::send_data(const ReadId& read, std::span<ReadData> data, bool is_last) {
  if (io::Payload& payload = data[0].payload; payload.size > 0) {
    if (head_) send_head(*head_);
    head_.reset();
    send_text(part_head_);
    part_head_.clear();
    owed_ -= payload.size;
    stream_.send({}, std::move(payload));
  }
  if (is_last) send_end(read, {});
}

void HttpSession::send_end(const ReadId& /*read*/, const Result<>& outcome) {
  outcome_ = outcome;
  loop_.defer(step_);
}

}  // namespace nrs::server
