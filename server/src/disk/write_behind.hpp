#pragma once

#include <list>
#include <map>

#include "io/src/task.hpp"
#include "server/src/disk/scheduled_file.hpp"

namespace nrs::server {

/// Has the device take what one connection has written to the page cache, in *blocks* of up to 1
/// MiB, when the scheduler says so. A writer then keeps the device for a whole turn, however few
/// and small its own requests are. Writers are held back before the kernel would write back by
/// itself.
class WriteBehind : io::NonMovable {
 public:
  /// `on_change` is deferred when there is more room, or it has become idle().
  WriteBehind(io::Loop& loop, const CachePolicy& cache_policy, io::DeferredCall& on_change)
      : loop_(loop), cache_policy_(cache_policy), on_change_(on_change), progressed_(loop) {}

  /// Whether a write may go to the page cache now. If so, on_written() must follow.
  bool admit(const std::shared_ptr<ScheduledFile>& file, std::uint32_t length);
  /// The range does not cross a multiple of kMaxDeviceWrite.
  void on_written(const ScheduledFile& file, std::uint64_t offset, std::uint32_t length);

  /// Runs `work`, which syncs `file`, on one of the file's threads, at a turn at the device that
  /// follows those of its blocks. It fails without that if a write has been lost.
  io::Task<Result<>> sync(std::shared_ptr<ScheduledFile> file, std::function<Result<>()> work);

  /// Queues the blocks that are waiting to be filled.
  void flush() {
    for (auto& [file, writer] : writers_) queue_all(writer);
  }
  [[nodiscard]] bool idle() const { return writers_.empty(); }

 private:
  struct Writer;

  struct Block : LoopRequest {
    Block(WriteBehind& owner, Writer& its_writer);

    Writer& writer;
    std::list<Block>::iterator place;
    std::uint64_t end = 0;  // `length` is less than the span if it has gaps
    Outcome outcome = Outcome::kDone;
    io::Operation write_back;
    io::Operation evict;
  };

  struct Writer {
    explicit Writer(std::shared_ptr<ScheduledFile> its_file)
        : file(std::move(its_file)), counted(file->device, Direction::kWrite) {}

    std::shared_ptr<ScheduledFile> file;
    Device::StreamCount counted;
    std::list<Block> blocks;
    std::map<std::uint64_t, Block*> filling;  // by offset over kMaxDeviceWrite
    // The bytes that count against its limit: on their way to the page cache, in blocks that are
    // filling, and in blocks that are queued.
    std::size_t admitted = 0;
    std::size_t unqueued = 0;
    std::size_t queued = 0;
    std::size_t at_device = 0;  // blocks
    std::size_t syncs = 0;      // waiting or under way
    bool is_syncing = false;
    bool is_sync_at_device = false;
    bool is_held_back = false;  // or has been, so it is likely to refill its queue
  };

  Writer& writer_of(const std::shared_ptr<ScheduledFile>& file);
  static void queue(Block& block);
  static void queue_all(Writer& writer);
  void on_turn(Block& block);
  void on_written_back(Block& block, int result);
  void on_ended(Block& block);
  void remove_written();

  io::Loop& loop_;
  const CachePolicy& cache_policy_;
  io::DeferredCall& on_change_;
  std::map<const ScheduledFile*, Writer> writers_;
  std::list<Block> written_;  // until their callbacks have returned
  io::AsyncCondition progressed_;
  io::DeferredCall tidy_{[this] { remove_written(); }};
  io::Timer flush_{[this] { flush(); }};
};

}  // namespace nrs::server
