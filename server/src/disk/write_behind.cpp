#include "server/src/disk/write_behind.hpp"

#include <fcntl.h>

#include <cassert>

namespace nrs::server {
namespace {

// A block that is not full is queued after this long at most.
constexpr std::chrono::seconds kFillTime{1};

// A short block takes a seek like a long one, so a limit in bytes must bound their number too.
std::size_t weight_of(const Request& block) {
  constexpr std::size_t kLeastWeight = 64 << 10;
  return block.length > 0 ? std::max<std::size_t>(block.length, kLeastWeight) : 0;
}

void describe(DeviceRequest& request, const ScheduledFile& file) {
  request.object = file.file.object();
  request.direction = Direction::kWrite;
  request.charge_to(file.qos);
  request.service_limit = file.qos.deadline;
}

}  // namespace

WriteBehind::Block::Block(WriteBehind& owner, Writer& its_writer)
    : LoopRequest(owner.loop_, [this, &owner] { owner.on_turn(*this); }),
      writer(its_writer),
      write_back([this, &owner](int result) { owner.on_written_back(*this, result); }),
      evict([this, &owner](int /*result*/) { owner.on_ended(*this); }) {}

WriteBehind::Writer& WriteBehind::writer_of(const std::shared_ptr<ScheduledFile>& file) {
  return writers_.try_emplace(file.get(), file).first->second;
}

bool WriteBehind::admit(const std::shared_ptr<ScheduledFile>& file, std::uint32_t length) {
  Writer& writer = writer_of(file);
  const std::size_t limit = file->device.write_behind_limit();
  if (writer.admitted + writer.unqueued + writer.queued < limit) {
    writer.admitted += length;
    return true;
  }
  writer.is_held_back = true;
  if (writer.unqueued >= limit / 2) queue_all(writer);
  return false;
}

void WriteBehind::on_written(const ScheduledFile& file, std::uint64_t offset,
                             std::uint32_t length) {
  Writer& writer = writers_.at(&file);
  assert(writer.admitted >= length);
  writer.admitted -= length;
  Block*& entry = writer.filling[offset / kMaxDeviceWrite];
  if (entry == nullptr) {
    entry = &writer.blocks.emplace_front(*this, writer);
    entry->place = writer.blocks.begin();
    entry->offset = offset;
  }
  Block& block = *entry;
  writer.unqueued -= weight_of(block);
  block.offset = std::min(block.offset, offset);
  block.end = std::max(block.end, offset + length);
  block.length =
      std::min(block.length + length, static_cast<std::uint32_t>(block.end - block.offset));
  writer.unqueued += weight_of(block);
  if (block.length == kMaxDeviceWrite) {
    queue(block);
    writer.filling.erase(offset / kMaxDeviceWrite);
  } else if (!flush_.armed()) {
    loop_.arm(flush_, kFillTime);
  }
  loop_.defer(on_change_);
}

void WriteBehind::queue(Block& block) {
  Writer& writer = block.writer;
  writer.unqueued -= weight_of(block);
  writer.queued += weight_of(block);
  describe(block, *writer.file);
  block.more_follows = writer.is_held_back;
  writer.file->device.submit(block);
}

void WriteBehind::queue_all(Writer& writer) {
  writer.is_held_back = false;
  for (const auto& [number, block] : std::exchange(writer.filling, {})) queue(*block);
}

// The kernel stops counting pages as dirty once it has begun to write them, so there is room now.
void WriteBehind::on_turn(Block& block) {
  Writer& writer = block.writer;
  writer.queued -= weight_of(block);
  ++writer.at_device;
  loop_.defer(on_change_);
  const int fd = writer.file->file.fd();
  const auto span = static_cast<std::uint32_t>(block.end - block.offset);
  // If it has gaps, or is being written by other means, it is charged but teaches nothing.
  if (span > block.length || writer.is_sync_at_device ||
      io::dirty_bytes(fd, block.offset, span).value_or(span) < span / 2) {
    block.outcome = Outcome::kFailed;
  }
  // The kernel reports a failure once, and during a sync it must be to the sync.
  if (writer.is_sync_at_device) {
    on_written_back(block, 0);
  } else {
    loop_.write_back(block.write_back, writer.file->file.ref(), block.offset, span);
  }
}

void WriteBehind::on_written_back(Block& block, int result) {
  Writer& writer = block.writer;
  ScheduledFile& file = *writer.file;
  file.device.finish(block, result < 0 ? Outcome::kFailed : block.outcome);
  if (result < 0 && !file.lost_write) {
    file.lose_write(block.offset, block.length, -result);
  }
  --writer.at_device;
  progressed_.notify();
  if (block.length == kMaxDeviceWrite && file.is_new &&
      !cache_policy_.keeps_written(block.offset, file.device.streams())) {
    loop_.advise(block.evict, file.file.ref(), block.offset, block.length, POSIX_FADV_DONTNEED);
  } else {
    on_ended(block);
  }
}

void WriteBehind::on_ended(Block& block) {
  written_.splice(written_.end(), block.writer.blocks, block.place);
  loop_.defer(tidy_);
}

void WriteBehind::remove_written() {
  written_.clear();
  std::erase_if(writers_, [](const auto& entry) {
    const Writer& writer = entry.second;
    assert(!writer.blocks.empty() || writer.unqueued + writer.queued + writer.at_device == 0);
    return writer.blocks.empty() && writer.admitted == 0 && writer.syncs == 0;
  });
  loop_.defer(on_change_);
}

io::Task<Result<>> WriteBehind::sync(std::shared_ptr<ScheduledFile> file,
                                     std::function<Result<>()> work) {
  const auto run = [&] { return work(); };
  Writer& writer = writer_of(file);
  ++writer.syncs;
  // Of two at once, the kernel would tell only one of a failure.
  while (std::exchange(writer.is_syncing, true)) co_await progressed_.wait();
  queue_all(writer);
  bool has_turn = false;
  LoopRequest request(loop_, [&] {
    has_turn = true;
    progressed_.notify();
  });
  describe(request, *file);
  request.is_sync = true;
  request.offset = INT64_MAX;
  const bool has_device = file->file.cache() != io::File::Cache::kWhole;
  if (has_device) file->device.submit(request);
  while (has_device && !has_turn) co_await progressed_.wait();

  writer.is_sync_at_device = true;
  const bool has_data = writer.queued + writer.unqueued > 0;
  while (writer.at_device > 0) co_await progressed_.wait();
  Result<> synced;
  if (!file->lost_write) synced = co_await file->threads.run(loop_, run);
  if (!synced) file->lost_write = synced.error();
  if (has_device) {
    file->device.finish(request, file->lost_write || has_data ? Outcome::kFailed : Outcome::kDone);
  }
  writer.is_sync_at_device = writer.is_syncing = false;
  --writer.syncs;
  progressed_.notify();
  loop_.defer(tidy_);
  if (file->lost_write) co_return fail(*file->lost_write);
  co_return Result<>();
}

}  // namespace nrs::server
