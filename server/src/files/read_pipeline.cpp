#include "server/src/files/read_pipeline.hpp"

#include <algorithm>
#include <cassert>
#include <limits>

namespace nrs::server {
namespace {

std::size_t footprint_of(const ReadRequest& request) {
  return sizeof(ReadRequest) + request.ranges.size() * sizeof(FileRange);
}

// All chunks of a request share its deadline. Zero means that it has none.
Duration time_left(const ReadRequest& request) {
  if (!request.queue->kind.has_deadline) return Duration::zero();
  return std::max<Duration>(request.deadline - io::Clock::now(), Duration(1));
}

// A range of a vector read is never cut, and a page is not either.
std::uint32_t next_length(const ReadRequest& request, std::uint32_t limit) {
  const FileRange& rest = request.next_range();
  if (request.is_vector() || rest.length <= limit) return rest.length;
  if (request.kind == ReadKind::kPlain) return limit;
  const auto skew = static_cast<std::uint32_t>(rest.offset % kReadPageSize);
  const std::uint32_t pages = std::max((skew + limit) / kReadPageSize, 1U);
  return std::min(rest.length, pages * kReadPageSize - skew);
}

// The ranges of a vector read leave in one frame, and long frames measured a fifth faster than
// short ones that stay in the processor's cache.
std::size_t turns_at_once(const ReadRequest& request) {
  return request.is_vector() && !request.queue->kind.is_small ? 4 : 1;
}

std::uint32_t at_most(std::uint32_t limit, std::uint64_t other) {
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(limit, other));
}

// A read that asks for more than the file has should not be charged for it.
std::uint32_t cut_at_end(const OpenFile& file, std::uint64_t offset, std::uint32_t limit) {
  if (offset > file.file.size()) return limit;
  return at_most(limit, std::max<std::uint64_t>(file.file.size() - offset, 1));
}

std::uint32_t longest_chunk(const ReadRequest& request, const ReadChunk* extent) {
  const OpenFile* file = request.next_range().file.get();
  const std::uint64_t offset = request.next_range().offset;
  std::uint32_t limit = ReadChunk::splice_limit(offset);
  if (file->qos.throttle) {
    limit = cut_at_end(*file, offset, limit);
  } else if (extent != nullptr && !ReadAhead::is_in_cache(*extent)) {
    limit = kMaxDeviceRead;
  } else if (request.splice_end >= offset + ReadChunk::kMinSplice) {
    limit = at_most(limit, request.splice_end - offset);
  }
  return extent != nullptr ? at_most(limit, extent->end() - offset) : limit;
}

// The chunks of a long read end where extents do, and so share no page.
std::uint32_t longest_device_read(const ByteRange& rest) {
  if (rest.length <= kMaxDeviceRead) return kMaxDeviceRead;
  return kMaxDeviceRead - static_cast<std::uint32_t>(rest.offset % kMaxDeviceRead);
}

bool is_past_known_end(const ReadRequest& request) {
  return request.next_range().offset >= request.next_range().file->file.size();
}

}  // namespace

void ReadRequest::on_fetched(ReadChunk& chunk) { pipeline->on_fetched(*this, chunk); }

bool ReadRequest::has_room(const ReadChunk& chunk) { return pipeline->has_room_for(*this, chunk); }

void ReadRequest::on_parked(ReadChunk& /*chunk*/) { pipeline->on_parked(); }

ReadPipeline::ReadPipeline(ReadResources& resources, ReadAhead& read_ahead, IoTrace& trace,
                           SlowRequestMonitor& slow_requests, io::Stream& stream, ReadSink& sink,
                           io::DeferredCall& on_change)
    : shared_(resources),
      read_ahead_(read_ahead),
      trace_(trace),
      slow_requests_(slow_requests),
      stream_(stream),
      sink_(sink),
      on_change_(on_change) {}

// A number that a client has sent as negative is shown so.
Result<> ReadPipeline::check(std::span<const FileRange> ranges) const {
  // Leaves room to widen a range for O_DIRECT.
  constexpr std::uint64_t kMaxOffset = INT64_MAX - (1LL << 32U);
  for (const FileRange& range : ranges) {
    if (range.length > INT32_MAX || range.offset > kMaxOffset) {
      return fail(std::errc::invalid_argument, "cannot read {} bytes at {}",
                  static_cast<std::int32_t>(range.length), static_cast<std::int64_t>(range.offset));
    }
    if (!range.file->is_readable) return range.file->check_readable();
    io_.qos.refresh(range.file->qos);
    if (range.file->qos.class_id != ranges[0].file->qos.class_id) {
      return fail_invalid("the files of a vector read must be in one class");
    }
  }
  return {};
}

Result<> ReadPipeline::add(std::uint16_t id, ReadKind kind, std::span<FileRange> ranges) {
  assert(kind == ReadKind::kVector ? !ranges.empty() : ranges.size() == 1);
  if (Result<> valid = check(ranges); !valid) return valid;
  ReadRequest& request = shared_.requests.take();
  request.pipeline = this;
  request.id = id;
  request.kind = kind;
  request.is_announced = false;
  request.silent_ticks = 0;
  request.progress = {};
  std::ranges::move(ranges, std::back_inserter(request.ranges));
  requests_.push_back(request);
  ++count_;
  ranges_ += ranges.size();
  io_.memory.request_bytes += footprint_of(request);

  request.traced.clear();
  if (trace_.is_on()) {
    request.times = {io::Clock::now()};
    for (const FileRange& each : request.ranges) {
      request.traced.push_back({each.file->path(), each.offset, each.length});
    }
  }
  const FileRange& first = request.ranges.front();
  if (!request.is_vector() && first.length > 0) first.file->run.note(first.offset, first.length);
  request.splice_end = splice_end_of(request);
  request.queue = &choose_queue(request);
  if (request.queue->kind.has_deadline) {
    request.deadline = io::Clock::now() + first.file->qos.deadline;
  }
  requeue(request);
  slow_requests_.watch(request);
  return {};
}

IssueQueue& ReadPipeline::choose_queue(const ReadRequest& request) {
  std::size_t size = 0;
  for (const FileRange& range : request.ranges) size += range.length;
  const OpenFile& file = *request.ranges.front().file;
  const IssueQueue::Kind kind{&file.device, file.qos.class_id, file.qos.deadline > Duration::zero(),
                              size <= kSmallRead, file.qos.throttle.of_user != nullptr};
  const auto found = std::ranges::find(queues_, kind, &IssueQueue::kind);
  return found != queues_.end() ? *found : queues_.emplace_back(kind, io_.loop, on_change_);
}

bool ReadPipeline::may_splice(OpenFile& file, std::uint64_t length) {
  if (length < ReadChunk::kMinSplice || !file.may_splice() ||
      file.file.cache() == io::File::Cache::kNone || !guard_.copied_tail()) {
    return false;
  }
  return file.is_settled = file.is_unchanged();
}

std::uint64_t ReadPipeline::splice_end_of(const ReadRequest& request) {
  const FileRange& range = request.ranges.front();
  if (request.kind != ReadKind::kPlain || !may_splice(*range.file, range.length)) return 0;
  const std::uint64_t end = std::min(range.end(), range.file->file.size());
  return end - std::min<std::uint64_t>(end, guard_.copied_tail().value_or(0));
}

// Delivering frees credit, and issuing can finish chunks at once.
void ReadPipeline::advance() {
  lacks_buffer_ = false;
  deliver();
  shared_.copy_limiter.offer(*this);
  deliver();
  if (has_parked_ && stream_.backlog() < kLowBacklog) resume_parked();
}

bool ReadPipeline::has_work() const {
  return std::ranges::any_of(queues_, [this](const IssueQueue& queue) { return can_issue(queue); });
}

std::size_t ReadPipeline::start_work() {
  std::size_t total = 0;
  for (IssueQueue& queue : queues_) {
    std::size_t copying = 0;
    while (copying < CopyLimiter::kBytesPerTurn && can_issue(queue)) {
      ReadRequest& request = queue.unissued.front();
      const std::size_t turns = turns_at_once(request);
      copying += issue_chunk(request) / turns;
    }
    total += copying;
  }
  return total;
}

bool ReadPipeline::can_issue(const IssueQueue& queue) const {
  if (queue.unissued.empty() || queue.throttled() || lacks_buffer_) return false;
  if (queue.claimed > 0 && io_.memory.is_scarce()) return false;
  if (queue.claimed < kCachedCredit) return true;
  if (io_.memory.is_low()) return false;
  if (queue.kind.has_deadline && queue.claimed < kSmallCredit) return true;
  if (queue.kind.is_small) return small_.claimed < kSmallCredit;
  const ReadRequest& next = queue.unissued.front();
  if (queue.claimed < kCachedCredit * turns_at_once(next)) return true;
  return bulk_.claimed < (next.is_vector() ? kVectorCredit : kBulkCredit) &&
         !next.next_range().file->cache_hits.is_warm();
}

// Returns the bytes that it has begun to copy from the cache.
std::size_t ReadPipeline::issue_chunk(ReadRequest& request) {
  const FileRange& rest = request.next_range();
  const std::shared_ptr<OpenFile>& file = rest.file;
  io_.qos.refresh(file->qos);
  const std::uint64_t offset = rest.offset;
  ReadChunk* extent =
      request.is_vector() || rest.length == 0 ? nullptr : read_ahead_.find(*file, offset);
  const bool is_scarce = io_.memory.is_scarce();
  std::uint32_t limit = longest_chunk(request, extent);
  if (is_scarce) limit = at_most(limit, io_.memory.largest_buffer());

  std::uint32_t length = next_length(request, limit);
  if (!may_take_buffer(length)) {
    lacks_buffer_ = true;
    return 0;
  }
  const bool is_first = request.progress.next_range == 0 && request.progress.issued_bytes == 0;
  if (!request.queue->passes(file->qos.throttle, length, is_first ? 1 : 0)) return 0;
  if (is_first && !request.traced.empty()) request.times.began = io::Clock::now();

  if (extent != nullptr) {
    const bool is_at_hand = extent->done();

    const ReadChunk& chunk = read_ahead_.serve(*extent, request, {offset, length}, request.chunks);
    count_issued(request, chunk, /*is_from_device=*/true);
    return is_at_hand && !chunk.done() ? chunk.footprint() : 0;
  }

  const ReadChunk::Method method = ReadChunk::choose_method(*file, offset, length);
  const bool is_from_device = method == ReadChunk::Method::kDevice;
  if (is_from_device && is_first && !accept_at_device(request, *file)) return 0;
  if (is_from_device && !file->qos.throttle && !is_scarce) {
    length = next_length(request, longest_device_read(rest));
  }
  ReadChunk& chunk = io_.take_chunk();
  request.chunks.push_back(chunk);
  chunk.fetch(request, file, {offset, length}, method, time_left(request));
  count_issued(request, chunk, is_from_device);
  return is_from_device || chunk.done() ? 0 : chunk.footprint();
}

// A read that has begun is never deferred; the connection's credit bounds what it adds.
bool ReadPipeline::accept_at_device(ReadRequest& request, const OpenFile& file) {
  const Options& options = io_.qos.options();
  const auto [queued, is_heavy, expected_wait] =
      io_.devices.estimate(file.device, file.qos, options.max_queued, options.early_reply);
  // Users who have little of the queue may take as much again, between them.
  const std::size_t most = std::size_t{options.max_queued} * (is_heavy ? 1 : 2);
  if (queued >= most && sink_.defer(request.read_id(), expected_wait)) {
    end(request);
    io_.loop.defer(on_change_);
    return false;
  }
  slow_requests_.expect(request, expected_wait);
  return true;
}

void ReadPipeline::count_issued(ReadRequest& request, const ReadChunk& chunk, bool is_from_device) {
  IssueQueue& queue = *request.queue;
  queue.claimed += chunk.footprint();
  group_of(queue).claimed += chunk.footprint();

  FileRange& rest = request.ranges[request.progress.next_range];
  rest.offset += chunk.length();
  rest.length -= chunk.length();
  if (rest.length == 0) ++request.progress.next_range;

  // A turn at the device is long, so that a client's reads of one file reach it in order. A turn
  // at the cache need only let the ranges of a vector read share a reply.
  const std::size_t long_turn = request.is_vector() ? kVectorCredit : kBulkCredit;
  const std::size_t turn = is_from_device || read_ahead_.is_active(*rest.file)
                               ? long_turn
                               : CopyLimiter::kBytesPerTurn * turns_at_once(request);
  const std::size_t before = request.progress.issued_bytes;
  request.progress.issued_bytes += chunk.length();
  if (request.all_issued() || before / turn != request.progress.issued_bytes / turn ||
      is_past_known_end(request)) {
    request.io::ListHook<Unissued>::unlink();
    requeue(request);
  }
  if (!request.is_vector()) read_ahead_.advance(chunk, is_from_device);
}

void ReadPipeline::on_fetched(ReadRequest& request, ReadChunk& chunk) {
  if (request.progress.ended) {
    release(request, chunk);
    release_if_spent(request);
  } else {
    bytes_read_ += chunk.size();
    io_.qos.count_read(chunk.file().qos, chunk.size());
    if (&chunk == &request.chunks.front()) {
      group_of(*request.queue).deliverable.push_back(request);
    }
  }
  io_.loop.defer(on_change_);
}

// Puts a request at the back of each queue that it has work for and is not in.
void ReadPipeline::requeue(ReadRequest& request) {
  // Past the size that the file had, each chunk is probably the last, so go one at a time.
  if (!request.all_issued() && !request.io::ListHook<Unissued>::is_linked() &&
      (request.chunks.empty() || !is_past_known_end(request))) {
    request.queue->unissued.push_back(request);
  }
  if (!request.chunks.empty() && request.chunks.front().done() &&
      !request.io::ListHook<Deliverable>::is_linked()) {
    group_of(*request.queue).deliverable.push_back(request);
  }
}

void ReadPipeline::on_reconfigured() {
  for (IssueQueue& queue : queues_) queue.cancel_booking();

  io_.loop.defer(on_change_);
}

void ReadPipeline::abandon() {
  guard_.abandon();
  for (IssueQueue& queue : queues_) queue.cancel_booking();
  for (auto next = requests_.begin(); next != requests_.end();) {
    ReadRequest& request = *next++;
    if (!request.progress.ended) end(request);
  }
}

void ReadPipeline::end(ReadRequest& request) {
  request.progress.ended = true;
  request.stop_watching();
  request.io::ListHook<Unissued>::unlink();
  request.io::ListHook<Deliverable>::unlink();
  for (auto next = request.chunks.begin(); next != request.chunks.end();) {
    ReadChunk& chunk = *next++;
    if (chunk.abandon()) release(request, chunk);
  }
  release_if_spent(request);
}

void ReadPipeline::release(ReadRequest& request, ReadChunk& chunk) {
  assert(request.queue->claimed >= chunk.footprint());
  request.queue->claimed -= chunk.footprint();
  group_of(*request.queue).claimed -= chunk.footprint();
  io_.give_back(chunk);
}

void ReadPipeline::release_if_spent(ReadRequest& request) {
  if (!request.chunks.empty()) return;
  --count_;
  ranges_ -= request.ranges.size();
  io_.memory.request_bytes -= footprint_of(request);
  request.ranges.clear();
  request.io::ListHook<>::unlink();
  shared_.requests.give_back(request);
}

}  // namespace nrs::server
