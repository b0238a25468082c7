// How a ReadPipeline hands finished chunks to its sink.

#include "server/src/files/read_pipeline.hpp"

namespace nrs::server {
namespace {

// Room for a protocol's header before each range of a vector read.
constexpr std::size_t kRangeOverhead = 16;

// A vector read that crosses the end of its file fails whole; a plain read is just short.
bool has_failed(const ReadRequest& request, const ReadChunk& chunk) {
  return chunk.error() != 0 || (request.is_vector() && chunk.is_short());
}

Failure explain_failure(const ReadChunk& chunk) {
  const std::string subject = fmt::format("{}: cannot read {} bytes at {}", chunk.file().name,
                                          chunk.length(), chunk.offset());
  if (chunk.error() == 0) {
    return fail(std::errc::result_out_of_range, "{}: past the end of the file", subject);
  }
  Failure failure = fail_errno(subject, chunk.error());
  log(Level::kError, "{}", failure.value().message);
  return failure;
}

}  // namespace

// Each round is small reads up to the low mark and then one bulk chunk, so neither kind starves.
void ReadPipeline::deliver() {
  const auto has_room = [this] { return stream_.backlog() < kLowBacklog; };
  while (has_room()) {
    while (has_room() && !small_.deliverable.empty()) {
      deliver_next(io::take_front(small_.deliverable));
    }
    if (bulk_.deliverable.empty()) return;
    deliver_next(io::take_front(bulk_.deliverable));
  }
}

void ReadPipeline::deliver_next(ReadRequest& request) {
  const ReadChunk& first = request.chunks.front();
  if (request.progress.sent_chunks == 0) {
    request.times.began = std::max(request.times.began, first.turn_at());
    request.stop_watching();
  }
  const bool is_failure = has_failed(request, first);
  if (is_failure) {
    sink_.send_end(request.read_id(), explain_failure(first));
  } else if (!(request.is_vector() ? send_ranges(request) : send_chunk(request))) {
    requeue(request);
    return;
  }
  if (!request.traced.empty()) trace_.add("read", request.traced, request.times, is_failure);
  end(request);
}

// Returns whether it was the last. The SpliceGuard ends a read that has spliced data.
bool ReadPipeline::send_chunk(ReadRequest& request) {
  ReadChunk& chunk = request.chunks.front();
  const bool is_last =
      chunk.is_short() || (request.all_issued() && &chunk == &request.chunks.back());
  ReadData data{chunk.offset(), request.ranges.front().tag, chunk.take_data()};
  const bool is_spliced = data.payload.pipe != nullptr;
  const bool is_held = is_last && (is_spliced || request.progress.spliced_until > 0);
  sink_.send_data(request.read_id(), {&data, 1}, is_last && !is_held);
  if (is_spliced) request.progress.spliced_until = stream_.bytes_queued();
  ++request.progress.sent_chunks;
  release(request, chunk);
  if (is_held) guard_.hold(request);
  return is_last;
}

// Sends all the ranges that are ready together, and returns whether they were the last.
bool ReadPipeline::send_ranges(ReadRequest& request) {
  for (std::size_t size = 0; !request.chunks.empty();) {
    ReadChunk& chunk = request.chunks.front();
    size += kRangeOverhead + chunk.length();
    if (!chunk.done() || has_failed(request, chunk) ||
        (!shared_.batch.empty() && size > kMaxDeviceRead)) {
      break;
    }
    shared_.batch.push_back(
        {chunk.offset(), request.ranges[request.progress.sent_chunks++].tag, chunk.take_data()});
    release(request, chunk);
  }
  const bool is_last = request.all_issued() && request.chunks.empty();
  sink_.send_data(request.read_id(), shared_.batch, is_last);
  shared_.batch.clear();
  return is_last;
}

}  // namespace nrs::server
