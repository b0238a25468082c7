#include "client/src/http/http_file.hpp"

#include <algorithm>
#include <array>

#include "client/src/logic/split.hpp"

namespace nrs::client {
namespace {

// With one range to a request, it is cheaper to read over this much than to ask again.
constexpr std::uint64_t kBridgedGap = 32 << 10;
// What servers answer to more ranges than they allow.
constexpr std::array kRefusalsOfRanges{400, 403, 413, 416, 431, 501};

void end_reads(const WantedRanges::Reads& reads, const Result<>& result) {
  for (const std::shared_ptr<HttpRead>& read : reads) {
    if (const auto done = std::exchange(read->done, nullptr)) done(result);
  }
}

}  // namespace

io::Task<Result<std::shared_ptr<HttpFile>>> HttpFile::open(ConnectionPool& connections,
                                                           Location listed,
                                                           std::shared_ptr<VersionGuard> guard,
                                                           std::function<bool()> keeps_counting) {
  if (connections.options().page_crcs) {
    co_return fail(std::errc::not_supported, "HTTP has no page CRCs");
  }
  if (guard->size()) keeps_counting = nullptr;
  const auto answer = co_await probe_http(connections, listed.server, listed, keeps_counting);
  if (!answer) co_return fail(answer.error());
  const Result<> same = guard->check(answer->location.server.name(), answer->head);
  if (!same) co_return fail(same.error());
  if (answer->size) guard->set_size(*answer->size);
  if (!guard->size()) co_return fail(std::errc::io_error, "it does not say how long the file is");
  co_return std::make_shared<HttpFile>(connections, std::move(listed), std::move(guard), *answer);
}

HttpFile::HttpFile(ConnectionPool& connections, Location listed,
                   std::shared_ptr<VersionGuard> guard, const HttpAnswer& opened)
    : connections_(connections),
      listed_(std::move(listed)),
      target_(opened.location),
      guard_(std::move(guard)),
      max_ranges_(opened.head.status() == 206 || guard_->size() <= 1U ? kMaxRanges : 0) {}

void HttpFile::read(const std::shared_ptr<HttpRead>& read, std::span<const Range> ranges) {
  WantedRanges& queue = queued_[read->group];
  for (const Range& range : ranges) queue.add(read, range);
  connections_.loop().defer(advance_);
}

// As in xroot, its data is still asked for, since the answer shows when the server is back.
void HttpFile::abandon(HttpRead& read) {
  read.is_abandoned = true;
  if (ignores_ranges()) connections_.loop().defer(advance_);
}

io::Task<Result<bool>> HttpFile::refresh() {
  const std::function<bool()> never;
  Result<HttpAnswer> answer = co_await probe_http(connections_, listed_.server, target_, never);
  if (!answer && target_ != listed_) {
    answer = co_await probe_http(connections_, listed_.server, listed_, never);
  }
  if (!answer) co_return fail(answer.error());
  const std::string server = answer->location.server.name();
  const Result<> same = guard_->check(server, answer->head);
  if (same || same.error().code != kFileChanged) co_return same.map([] { return false; });
  const std::uint64_t size = answer->size.value_or(guard_->size().value_or(0));
  *guard_ = {};
  guard_->set_size(size);
  // What is under way is of the old version, and is asked for again.
  cancel_requests();
  connections_.loop().defer(advance_);
  co_return guard_->check(server, answer->head).map([] { return true; });
}

WantedRanges::Selection HttpFile::select(WantedRanges& wanted) {
  WantedRanges& queue = queued_.begin()->second;
  WantedRanges::Selection selection = queue.take({.ranges = max_ranges_,
                                                  .single_range_size = kPieceSize,
                                                  .size = kMaxRequestSize,
                                                  .gap = max_ranges_ == 1 ? kBridgedGap : 0},
                                                 wanted);
  if (queue.empty()) queued_.erase(queued_.begin());
  send_queued();
  return selection;
}

void HttpFile::advance() {
  const std::shared_ptr<HttpFile> alive = shared_from_this();
  WantedRanges::Reads failed;
  WantedRanges::Reads withdrawn;
  for (auto each = requests_.begin(); each != requests_.end();) {
    const Result<> learned = each->outcome() ? learn_from(*each) : Result<>();
    if (!learned && !failure_) failure_ = learned.error();
    if (!each->awaits_proof_of_size()) each->take_filled(learned ? filled_ : failed);
    if (!learned) each->wanted.clear(failed);
    if (each->outcome()) each->wanted.take_by_group(queued_);
    each = each->outcome() ? requests_.erase(each) : std::next(each);
  }
  if (failure_) {
    cancel_requests();
    for (auto& [group, queue] : std::exchange(queued_, {})) queue.clear(failed);
  } else if (ignores_ranges()) {
    feed_stream(withdrawn);
  } else {
    send_queued();
  }
  end_reads(std::exchange(filled_, {}), {});
  end_reads(withdrawn, fail(std::errc::operation_canceled, "the read was not sent"));
  if (failure_) end_reads(failed, fail(*failure_));
}

// Succeeds if what the request has left may be asked for again.
Result<> HttpFile::learn_from(const RangeRequest& request) {
  const Result<>& outcome = request.outcome().value();
  const std::errc code = outcome ? std::errc() : outcome.error().code;
  const std::size_t asked = request.ranges_asked();
  if (request.were_ranges_ignored() ||
      (asked > 1 && std::ranges::count(kRefusalsOfRanges, request.status()) > 0)) {
    max_ranges_ = std::min(max_ranges_, asked / 2);
    return {};
  }
  if (outcome && request.wanted.empty()) return {};
  if (request.has_filled_any() && (outcome || code == std::errc::connection_reset)) {
    if (outcome && request.ranges_given() > 0 && request.ranges_given() < asked) {
      max_ranges_ = std::min(max_ranges_, request.ranges_given());
    }
    return {};
  }
  // A stream may end just as something behind it is wanted.
  if (outcome && request.is_stream()) return {};
  if (outcome) return fail(std::errc::protocol_error, "it sends other ranges than were asked for");
  // A redirect may hold only for a while, or for one request.
  if (request.first_location != listed_ && !request.has_filled_any() && code != kFileChanged &&
      code != std::errc::timed_out) {
    target_ = listed_;
    return {};
  }
  return outcome;
}

void HttpFile::send_queued() {
  if (queued_.empty() || (!requests_.empty() && !requests_.back().is_sent())) return;
  RangeRequest::Owner& self = *this;
  requests_.emplace_back(connections_, listed_.server, target_, false, *guard_, self);
}

// One stream serves all reads, and begins again only when it has passed all that are left.
void HttpFile::feed_stream(WantedRanges::Reads& withdrawn) {
  if (!requests_.empty() && !requests_.front().is_stream()) cancel_requests();
  WantedRanges wanted;
  for (auto& [group, queue] : std::exchange(queued_, {})) queue.take_all(wanted);
  if (!requests_.empty()) {
    RangeRequest& stream = requests_.front();
    wanted.take_all(stream.wanted);
    stream.wanted.forget_abandoned(withdrawn);
    if (stream.resume()) return;
    stream.wanted.take_all(wanted);
    requests_.clear();
  }
  wanted.forget_abandoned(withdrawn);
  if (wanted.empty()) return;
  RangeRequest::Owner& self = *this;
  wanted.take_all(
      requests_.emplace_back(connections_, listed_.server, target_, true, *guard_, self).wanted);
}

void HttpFile::cancel_requests() {
  for (RangeRequest& request : requests_) {
    request.take_filled(filled_);
    request.wanted.take_by_group(queued_);
  }
  requests_.clear();
}

}  // namespace nrs::client
