#include "server/src/disk/read_ahead.hpp"

#include <algorithm>
#include <bit>
#include <cassert>

namespace nrs::server {
namespace {

using namespace std::chrono_literals;

// Data in a buffer is read again after this long, because the file may have changed.
constexpr Duration kBufferLifetime = 1s;
// A reader that has left its data unused for so many of those has stopped.
constexpr unsigned kMaxIdleChecks = 3;
constexpr std::uint64_t kShortestExtent = 64 << 10;
// Asking costs a client nothing, so it gets more than this only by taking as much.
constexpr std::uint64_t kFirstDepth = 16 << 20;

bool has_expired(const ReadChunk& extent) {
  return extent.done() && io::Clock::now() - extent.read_at() >= kBufferLifetime;
}

std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit * unit;
}

}  // namespace

ReadAhead::Streams::iterator ReadAhead::stream_of(const ScheduledFile& file) {
  return std::ranges::find_if(
      streams_, [&](const SequentialStream& each) { return each.file.get() == &file; });
}

ReadChunk* ReadAhead::find(const ScheduledFile& file, std::uint64_t offset) {
  const auto stream = stream_of(file);
  if (stream == streams_.end() || offset >= stream->end) return nullptr;
  const auto extent = std::ranges::find_if(
      stream->extents, [&](const ReadChunk& each) { return offset < each.end(); });
  if (extent == stream->extents.end() || offset < extent->offset()) return nullptr;
  if (is_in_cache(*extent)) return extent->error() == 0 ? &*extent : nullptr;

  // A local file that had long been unchanged shows any change in its times.
  const bool is_stale = has_expired(*extent) && !(file.direct && file.may_splice() &&
                                                  file.file.version() == file.version_at_open);
  if (is_stale) {
    stream->file->run.most_ahead = std::max<std::size_t>(stream->held / 2, kShortestExtent);
  }
  if (is_stale || extent->is_outdated()) {
    drop(stream);
    return nullptr;
  }
  // A deadline counts from a request, so it cannot wait for the turn of an extent.
  return file.qos.deadline == 0s || extent->has_begun() ? &*extent : nullptr;
}

ReadChunk& ReadAhead::serve(ReadChunk& extent, ReadChunk::Owner& owner, ByteRange range,
                            io::List<ReadChunk>& chunks) {
  SequentialStream& stream = *stream_of(extent.file());
  const auto [offset, length] = range;
  assert(offset >= extent.offset() && offset < extent.end());
  // The end of a file may have moved since it was read, so a reader must find that for itself.
  if (offset == extent.offset() && length == extent.length() && !is_in_cache(extent) &&
      !extent.has_followers() && extent.end() <= extent.file().file.size() &&
      !(extent.done() && extent.is_short())) {
    remove(stream, extent);
    chunks.push_back(extent);
    extent.hand_to(owner);
    if (extent.done()) owner.on_fetched(extent);
    return extent;
  }

  ReadChunk& chunk = io_.take_chunk();
  chunks.push_back(chunk);
  if (!is_in_cache(extent)) {
    chunk.follow(owner, extent, range);
  } else if (stream.file->file.hides_residency()) {
    chunk.fetch(owner, stream.file, range, ReadChunk::Method::kCopy);
  } else {
    chunk.fetch(owner, stream.file, range, ReadChunk::choose_method(*stream.file, offset, length));
  }
  if (extent.done() && offset + length == extent.end()) discard(stream, extent);
  return chunk;
}

void ReadAhead::advance(const ReadChunk& chunk, bool has_missed) {
  const std::shared_ptr<ScheduledFile>& file = chunk.shared_file();
  if ((streams_.empty() && !has_missed) || !file->run.contains(chunk.offset(), chunk.length())) {
    return;
  }
  // An extent has no deadline, so what has been asked for with one is left to the reader's chunks.
  const std::uint64_t end = file->qos.deadline > 0s ? file->run.end() : chunk.end();
  auto stream = stream_of(*file);
  if (stream != streams_.end() && stream->run_number != file->run.number()) {
    drop(std::exchange(stream, streams_.end()));
  }
  if (stream == streams_.end()) {
    const std::uint64_t horizon = std::min(file->run.horizon(), file->file.size());
    if (!has_missed || horizon <= end || streams_.size() == kMaxStreams) return;
    stream = begin_stream(file);
  }
  stream->position = std::max(stream->position, chunk.end());
  stream->end = std::max(stream->end, end);
  if (file->may_bypass_cache == true && file->device.streams() > 1) bypass_cache(file);
  top_up(*stream);
}

io::Detached ReadAhead::bypass_cache(std::shared_ptr<ScheduledFile> file) {
  file->may_bypass_cache = false;
  ++reopening_;
  file->direct = co_await file->threads.run(io_.loop, [&] { return file->file.reopen_direct(); });
  --reopening_;
  io_.loop.defer(on_change_);
}

ReadAhead::Streams::iterator ReadAhead::begin_stream(const std::shared_ptr<ScheduledFile>& file) {
  if (spare_.empty()) spare_.emplace_back();
  const auto stream = spare_.begin();
  streams_.splice(streams_.end(), spare_, stream);
  stream->file = file;
  stream->counted.emplace(file->device, Direction::kRead);
  stream->run_number = file->run.number();
  if (!file->may_bypass_cache) {
    file->may_bypass_cache = io_.cache_policy.may_bypass(file->file);
  }
  stream->position = stream->end = stream->checked_position = stream->idle_checks = 0;
  ++io_.read_ahead_budget.streams;
  if (!check_.armed()) io_.loop.arm(check_, kBufferLifetime);
  return stream;
}

void ReadAhead::top_up(SequentialStream& stream) {
  ScheduledFile& file = *stream.file;
  const std::uint64_t earned = std::max(kFirstDepth, stream.position - file.run.start());
  const std::uint64_t depth = std::min({file.device.read_ahead_limit(), file.run.most_ahead,
                                        file.run.horizon() - stream.position, earned});
  // Once the device has caught up, half of the depth is asked for at a time, so that even a slow
  // reader has long turns.
  const bool has_caught_up = stream.extents.empty() || stream.extents.back().done();
  if ((has_caught_up && stream.end - stream.position > depth / 2) || depth == 0 ||
      io_.read_ahead_budget.is_spent()) {
    return;
  }
  const std::uint64_t grain =
      std::clamp<std::uint64_t>(std::bit_floor(depth), kShortestExtent, kMaxDeviceRead);
  std::uint64_t target = std::min(round_up(stream.position + depth, grain), file.run.horizon());
  // A sliver would be followed by another, but a request that is all of its run is read to its end.
  target = file.run.is_speculating() ? target / grain * grain : round_up(target, io::page_size());
  target = std::min(target, file.file.size());
  while (stream.end < target) {
    const std::uint64_t end = std::min(target, round_up(stream.end + 1, kMaxDeviceRead));
    const auto length = static_cast<std::uint32_t>(end - stream.end);
    const std::uint64_t offset = std::exchange(stream.end, end);
    if (file.file.residency(offset, length) == io::File::Residency::kInMemory) continue;
    ReadChunk& extent = io_.take_chunk();
    stream.extents.push_back(extent);
    extent.fetch(*this, stream.file, {offset, length}, ReadChunk::Method::kReadAhead);
  }
}

bool ReadAhead::has_room(const ReadChunk& extent) {
  SequentialStream& stream = *stream_of(extent.file());
  if (!io_.read_ahead_budget.take(extent.length(), stream.held, extent.has_followers())) {
    return false;
  }
  stream.held += extent.length();
  io_.memory.read_ahead_bytes += extent.length();
  return true;
}

// The rest would be refused too. Readers that were waiting for it queue for themselves.
void ReadAhead::on_parked(ReadChunk& extent) {
  SequentialStream& stream = *stream_of(extent.file());
  const std::uint64_t offset = extent.offset();
  while (!stream.extents.empty() && stream.extents.back().offset() >= offset) {
    discard(stream, stream.extents.back());
  }
  stream.end = std::max(stream.position, offset);
}

void ReadAhead::on_fetched(ReadChunk& extent) {
  if (extent.abandoned()) {
    io_.give_back(extent);
    io_.loop.defer(on_change_);
  } else if (SequentialStream& stream = *stream_of(extent.file());
             extent.end() <= stream.position) {
    discard(stream, extent);
  } else if (is_in_cache(extent)) {
    extent.take_data();
  }
}

void ReadAhead::remove(SequentialStream& stream, ReadChunk& extent) {
  extent.io::ListHook<>::unlink();
  if (!extent.has_begun()) return;
  stream.held -= extent.length();
  io_.memory.read_ahead_bytes -= extent.length();
  io_.read_ahead_budget.give_back(extent.length());
}

void ReadAhead::discard(SequentialStream& stream, ReadChunk& extent) {
  remove(stream, extent);
  if (extent.abandon()) {
    io_.give_back(extent);
  } else {
    busy_.push_back(extent);
  }
}

void ReadAhead::drop(Streams::iterator stream) {
  while (!stream->extents.empty()) discard(*stream, stream->extents.front());
  --io_.read_ahead_budget.streams;
  assert(stream->held == 0);
  stream->counted.reset();
  stream->file.reset();
  spare_.splice(spare_.end(), streams_, stream);
}

// A reader that is waiting for the device has not stopped.
bool ReadAhead::is_unused(SequentialStream& stream) {
  const bool has_moved = std::exchange(stream.checked_position, stream.position) != stream.position;
  const bool may_be_waiting = !stream.extents.empty() && !stream.extents.front().done();
  stream.idle_checks = has_moved || may_be_waiting ? 0 : stream.idle_checks + 1;
  return stream.idle_checks == kMaxIdleChecks || stream.file->is_closed;
}

void ReadAhead::drop_unused() {
  for (auto next = streams_.begin(); next != streams_.end();) {
    const auto stream = next++;
    // The reader has skipped these.
    while (!stream->extents.empty() && stream->extents.front().end() <= stream->position &&
           has_expired(stream->extents.front())) {
      discard(*stream, stream->extents.front());
    }
    if (!is_unused(*stream)) continue;
    // It has to show again that it is sequential.
    stream->file->run.forget_history();
    drop(stream);
  }
  if (!streams_.empty()) io_.loop.arm(check_, kBufferLifetime);
}

void ReadAhead::forget(const ScheduledFile& file) {
  if (const auto stream = stream_of(file); stream != streams_.end()) drop(stream);
}

void ReadAhead::abandon() {
  while (!streams_.empty()) drop(streams_.begin());
}

}  // namespace nrs::server
