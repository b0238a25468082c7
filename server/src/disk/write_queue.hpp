#pragma once

#include <cassert>

#include "io/src/file_write.hpp"
#include "server/src/disk/io_resources.hpp"
#include "server/src/disk/write_behind.hpp"

namespace nrs::server {

/// The chunks of one write request, as the WriteQueue counts them.
struct WriteBatch {
  std::size_t unwritten = 0;
  bool has_chunks = false;
  /// The first, of any chunk.
  std::optional<Error> failure{};
  /// When its first chunk went to the file.
  Time began = Time::max();
};

/// Writes one connection's buffers to their files.
///
/// A chunk goes to the page cache as soon as its limits allow and WriteBehind has room for it.
/// Where there is no page cache, it waits for its turn at the device. One that overlaps an earlier
/// chunk waits for that first.
class WriteQueue : io::NonMovable {
 public:
  /// `on_change` is deferred when there is more room, or it has become idle(). `on_batch_written`
  /// runs whenever a batch has no unwritten chunk left.
  WriteQueue(IoResources& resources, io::DeferredCall& on_change,
             std::function<void(WriteBatch&)> on_batch_written);
  ~WriteQueue() { assert(idle() && claimed_ == 0); }

  [[nodiscard]] bool has_room() const;
  /// The longest chunk that may begin at `offset`.
  [[nodiscard]] std::uint32_t longest_chunk(std::uint64_t offset) const;
  void add(WriteBatch& batch, std::shared_ptr<ScheduledFile> file, ByteRange range,
           io::Buffer data);

  /// Waits for the chunks of `file` that have been added. Gives whether none has ever been lost.
  io::Task<bool> flush(const ScheduledFile& file);
  /// See WriteBehind::sync().
  io::Task<Result<>> sync(std::shared_ptr<ScheduledFile> file, std::function<Result<>()> work) {
    io_.qos.refresh(file->qos);
    return behind_.sync(std::move(file), std::move(work));
  }

  void on_reconfigured();
  /// Drops what the device has not begun, so that it cannot land on what the client writes when it
  /// comes back.
  void abandon();

  [[nodiscard]] std::uint64_t bytes_written() const { return bytes_written_; }
  [[nodiscard]] bool empty() const { return chunks_.empty() && written_.empty(); }
  [[nodiscard]] bool idle() const { return empty() && behind_.idle(); }

 private:
  struct WriteChunk : LoopRequest {
    WriteChunk(WriteQueue& owner, WriteBatch& its_batch, std::shared_ptr<ScheduledFile> its_file,
               io::Buffer its_buffer);

    WriteBatch& batch;
    std::shared_ptr<ScheduledFile> file;
    io::Buffer buffer;
    std::uint64_t number = 0;
    std::size_t overlapped = 0;  // earlier chunks that it waits for
    bool is_first = false;       // of its batch
    bool needs_room = false;     // in the page cache
    io::FileWrite writer;
    io::Timer throttled;
    Throttles booked_at;
  };

  void submit(WriteChunk& chunk);
  static void cancel_booking(WriteChunk& chunk);
  void on_allowed(WriteChunk& chunk);
  void use_room();
  static void start(WriteChunk& chunk);
  void on_written(WriteChunk& chunk, int error);
  void remove_written();

  IoResources& io_;
  io::DeferredCall& on_change_;
  std::function<void(WriteBatch&)> on_batch_written_;
  std::list<WriteChunk> chunks_;   // in order
  std::list<WriteChunk> written_;  // until their callbacks have returned
  std::size_t claimed_ = 0;
  std::uint64_t chunks_added_ = 0;
  std::uint64_t bytes_written_ = 0;
  io::AsyncCondition progressed_{io_.loop};
  io::DeferredCall tidy_{[this] { remove_written(); }};
  io::DeferredCall on_room_{[this] { use_room(); }};
  WriteBehind behind_{io_.loop, io_.cache_policy, on_room_};
};

}  // namespace nrs::server
