#include "server/src/disk/write_queue.hpp"

#include <cassert>

#include "server/src/base/errors.hpp"

namespace nrs::server {
namespace {

using Cache = io::File::Cache;

// For a file system that may or may not have a cache, such as FUSE or NFS. A write of at least this
// size ends only when the device has it, so that the scheduler sees its cost. A smaller one is left
// to the kernel, which may join it to the next.
constexpr std::size_t kWrittenThrough = 128 << 10;

bool overlap(const Request& a, const Request& b) {
  return a.object == b.object && ByteRange{a.offset, a.length}.overlaps({b.offset, b.length});
}

}  // namespace

WriteQueue::WriteChunk::WriteChunk(WriteQueue& owner, WriteBatch& its_batch,
                                   std::shared_ptr<ScheduledFile> its_file, io::Buffer its_buffer)
    : LoopRequest(owner.io_.loop, [this] { start(*this); }),
      batch(its_batch),
      file(std::move(its_file)),
      buffer(std::move(its_buffer)),
      writer(loop, [this, &owner](int error) { owner.on_written(*this, error); }),
      throttled([this, &owner] { owner.on_allowed(*this); }) {}

WriteQueue::WriteQueue(IoResources& resources, io::DeferredCall& on_change,
                       std::function<void(WriteBatch&)> on_batch_written)
    : io_(resources), on_change_(on_change), on_batch_written_(std::move(on_batch_written)) {}

bool WriteQueue::has_room() const {
  return claimed_ < (io_.memory.is_low() ? 1 : kWriteCredit) && chunks_.size() < kMaxWrites;
}

std::uint32_t WriteQueue::longest_chunk(std::uint64_t offset) const {
  const std::uint32_t most = io_.memory.is_scarce() ? io_.memory.largest_buffer() : kMaxDeviceWrite;
  return most - static_cast<std::uint32_t>(offset % most);
}

void WriteQueue::add(WriteBatch& batch, std::shared_ptr<ScheduledFile> file, ByteRange range,
                     io::Buffer data) {
  assert(range.length > 0 && range.length <= io::capacity_of(data));
  claimed_ += io::capacity_of(data);
  WriteChunk& chunk = chunks_.emplace_back(*this, batch, std::move(file), std::move(data));
  chunk.direction = Direction::kWrite;
  chunk.object = chunk.file->file.object();
  chunk.offset = range.offset;
  chunk.length = range.length;
  chunk.number = chunks_added_++;
  chunk.overlapped = static_cast<std::size_t>(
      std::count_if(chunks_.begin(), std::prev(chunks_.end()),
                    [&](const WriteChunk& earlier) { return overlap(earlier, chunk); }));
  chunk.is_first = !std::exchange(batch.has_chunks, true);
  ++batch.unwritten;
  if (chunk.overlapped == 0) submit(chunk);
}

void WriteQueue::submit(WriteChunk& chunk) {
  FileQos& qos = chunk.file->qos;
  io_.qos.refresh(qos);
  chunk.charge_to(qos);
  chunk.service_limit = qos.deadline;
  const Duration wait = qos.throttle.reserve(chunk.length, chunk.is_first ? 1 : 0);
  if (wait > Duration::zero()) {
    chunk.booked_at = qos.throttle;
    io_.loop.arm(chunk.throttled, wait);
  } else {
    on_allowed(chunk);
  }
}

void WriteQueue::cancel_booking(WriteChunk& chunk) {
  chunk.throttled.cancel();
  chunk.booked_at.refund(chunk.length, chunk.is_first ? 1 : 0);
}

void WriteQueue::on_allowed(WriteChunk& chunk) {
  switch (chunk.file->file.cache()) {
    case Cache::kNone: chunk.file->device.submit(chunk); break;
    case Cache::kWhole: start(chunk); break;
    case Cache::kPages: chunk.needs_room = true; io_.loop.defer(on_room_);
  }
}

// A file's chunks go in order: once one is refused, so are the rest.
void WriteQueue::use_room() {
  for (WriteChunk& chunk : chunks_) {
    if (!chunk.needs_room || !behind_.admit(chunk.file, chunk.length)) continue;
    chunk.needs_room = false;
    start(chunk);
  }
  io_.loop.defer(on_change_);
}

void WriteQueue::start(WriteChunk& chunk) {
  ScheduledFile& file = *chunk.file;
  chunk.batch.began = std::min(chunk.batch.began, io::Clock::now());
  if (const auto end = file.preallocation
                           ? file.preallocation->note_write(chunk.offset, chunk.length)
                           : std::nullopt) {
    file.threads.submit([kept = chunk.file, end] { kept->preallocation->reserve(*end); });
  }
  chunk.writer.start(file.file, chunk.offset, {chunk.buffer.get(), chunk.length},
                     file.file.cache() == Cache::kNone && chunk.length >= kWrittenThrough);
}

void WriteQueue::on_written(WriteChunk& chunk, int error) {
  ScheduledFile& file = *chunk.file;
  if (file.file.cache() == Cache::kPages) {
    behind_.on_written(file, chunk.offset, chunk.length);
  } else if (file.file.cache() == Cache::kNone) {
    const bool teaches = error == 0 && chunk.length >= kWrittenThrough;
    file.device.finish(chunk, teaches ? Outcome::kDone : Outcome::kFailed);
  }
  ++file.revision;
  if (error == 0) {
    bytes_written_ += chunk.length;
    io_.qos.count_written(file.qos, chunk.length);
  } else if (!chunk.batch.failure) {
    chunk.batch.failure = file.lose_write(chunk.offset, chunk.length, error);
  }
  const auto place = std::ranges::find(chunks_, chunk.number, &WriteChunk::number);
  for (auto later = std::next(place); later != chunks_.end(); ++later) {
    if (overlap(chunk, *later) && --later->overlapped == 0) submit(*later);
  }
  written_.splice(written_.end(), chunks_, place);
  io_.loop.defer(tidy_);
}

void WriteQueue::remove_written() {
  for (; !written_.empty(); written_.pop_front()) {
    WriteChunk& chunk = written_.front();
    claimed_ -= io::capacity_of(chunk.buffer);
    if (--chunk.batch.unwritten == 0) on_batch_written_(chunk.batch);
  }
  progressed_.notify();
  io_.loop.defer(on_change_);
}

io::Task<bool> WriteQueue::flush(const ScheduledFile& file) {
  const std::uint64_t added = chunks_added_;
  const auto is_awaited = [&](const WriteChunk& chunk) {
    return chunk.number < added && chunk.file.get() == &file;
  };
  while (std::ranges::any_of(chunks_, is_awaited)) co_await progressed_.wait();
  co_return !file.lost_write;
}

void WriteQueue::on_reconfigured() {
  for (WriteChunk& chunk : chunks_) {
    if (!chunk.throttled.armed()) continue;
    cancel_booking(chunk);
    submit(chunk);
  }
}

void WriteQueue::abandon() {
  for (auto next = chunks_.begin(); next != chunks_.end();) {
    const auto chunk = next++;
    if (chunk->throttled.armed()) {
      cancel_booking(*chunk);
    } else if (chunk->overlapped == 0 && !chunk->needs_room &&
               !chunk->file->device.withdraw(*chunk)) {
      continue;
    }
    chunk->batch.failure = client_has_left();
    written_.splice(written_.end(), chunks_, chunk);
    io_.loop.defer(tidy_);
  }
  behind_.flush();
}

}  // namespace nrs::server
