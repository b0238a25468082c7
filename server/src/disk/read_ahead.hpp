#pragma once

#include <cassert>
#include <list>

#include "io/src/task.hpp"
#include "server/src/disk/io_resources.hpp"

namespace nrs::server {

/// Asks the device for what the sequential readers of one connection will want next, in *extents*
/// of up to 1 MiB. A reader then keeps the device for a whole turn, however few and small its own
/// requests are. The extents are scheduled and charged like any other chunks.
///
/// What nobody is waiting for when it arrives is left to the page cache. Only where there is none
/// is it kept in a buffer. Either way it counts against the server's budget until it has been used.
///
/// A file that the CachePolicy keeps out of the page cache is read with O_DIRECT.
class ReadAhead final : ReadChunk::Owner, io::NonMovable {
 public:
  /// `on_change` is deferred when it may have become idle().
  ReadAhead(IoResources& resources, io::DeferredCall& on_change)
      : io_(resources), on_change_(on_change) {}
  ~ReadAhead() { assert(idle()); }

  /// The extent that a read at `offset` should be served from; or null.
  ReadChunk* find(const ScheduledFile& file, std::uint64_t offset);
  /// Whether `extent` has come, and gone to the page cache.
  static bool is_in_cache(const ReadChunk& extent) { return extent.done() && extent.fills_cache(); }
  /// Starts the chunk for a range within `extent`, at the end of the owner's `chunks`.
  ReadChunk& serve(ReadChunk& extent, ReadChunk::Owner& owner, ByteRange range,
                   io::List<ReadChunk>& chunks);

  /// A reader has begun `chunk`. Only one that `has_missed` starts read-ahead.
  void advance(const ReadChunk& chunk, bool has_missed);
  [[nodiscard]] bool is_active(const ScheduledFile& file) {
    return stream_of(file) != streams_.end();
  }

  /// For a file that is being closed.
  void forget(const ScheduledFile& file);
  void abandon();
  [[nodiscard]] bool idle() const { return streams_.empty() && busy_.empty() && reopening_ == 0; }

 private:
  struct SequentialStream {
    std::shared_ptr<ScheduledFile> file;
    std::optional<Device::StreamCount> counted{};
    std::uint64_t run_number = 0;
    std::uint64_t position = 0;     // of the reader
    std::uint64_t end = 0;          // of what is read ahead, or was found in the cache
    io::List<ReadChunk> extents{};  // by offset
    std::size_t held = 0;           // by those that have begun
    std::uint64_t checked_position = 0;
    unsigned idle_checks = 0;
  };
  using Streams = std::list<SequentialStream>;

  void on_fetched(ReadChunk& extent) override;
  bool has_room(const ReadChunk& extent) override;
  void on_parked(ReadChunk& extent) override;

  Streams::iterator stream_of(const ScheduledFile& file);
  Streams::iterator begin_stream(const std::shared_ptr<ScheduledFile>& file);
  io::Detached bypass_cache(std::shared_ptr<ScheduledFile> file);
  void top_up(SequentialStream& stream);
  void remove(SequentialStream& stream, ReadChunk& extent);
  void discard(SequentialStream& stream, ReadChunk& extent);
  void drop(Streams::iterator stream);
  [[nodiscard]] static bool is_unused(SequentialStream& stream);
  void drop_unused();

  IoResources& io_;
  io::DeferredCall& on_change_;
  Streams streams_;
  Streams spare_;             // so that the read path allocates nothing
  io::List<ReadChunk> busy_;  // dropped, but still at the device
  std::size_t reopening_ = 0;
  io::Timer check_{[this] { drop_unused(); }};
};

}  // namespace nrs::server
