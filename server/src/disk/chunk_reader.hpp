#pragma once

#include "server/src/disk/read_ahead.hpp"

namespace nrs::server {

/// A range of a file, and the memory for it.
struct ReadSegment : ByteRange {
  char* into = nullptr;
};

/// Reads into memory, for coroutines. The file's class applies.
class ChunkReader final : ReadChunk::Owner, io::NonMovable {
 public:
  explicit ChunkReader(IoResources& resources) : io_(resources), changed_(resources.loop) {}

  /// All of `file` will be read, from its start. stop() must then be awaited in the end.
  void expect_all_of(ScheduledFile& file) {
    file.run.note(0, file.file.size());
    reads_ahead_ = true;
  }
  /// One chunk, within the file's limits.
  io::Task<Result<io::Payload>> read(std::shared_ptr<ScheduledFile> file, std::uint64_t offset,
                                     std::uint32_t length);
  /// Asks for all of `segments` at once; a single one is read ahead of. It gives the bytes up to
  /// the
  /// end of the file, or nothing if a read has failed or `is_wanted` has ceased to hold. The limits
  /// are left to the caller, and stop() must be awaited in the end.
  io::Task<std::optional<std::size_t>> read_into(std::shared_ptr<ScheduledFile> file,
                                                 std::span<const ReadSegment> segments,
                                                 const bool& is_wanted);
  /// Call after `is_wanted` has changed.
  void wake() { changed_.notify(); }
  [[nodiscard]] bool is_reading_ahead(const ScheduledFile& file) {
    return read_ahead_.is_active(file);
  }
  io::Task<bool> stop();

 private:
  void on_fetched(ReadChunk& /*chunk*/) override { changed_.notify(); }
  bool has_room(const ReadChunk& /*chunk*/) override { return true; }

  /// Starts a chunk at the front of `range`, and gives its length.
  std::uint32_t start(const std::shared_ptr<ScheduledFile>& file, ByteRange range, bool reads_ahead,
                      io::List<ReadChunk>& chunks);

  IoResources& io_;
  io::AsyncCondition changed_;
  io::DeferredCall notify_{[this] { changed_.notify(); }};
  ReadAhead read_ahead_{io_, notify_};
  bool reads_ahead_ = false;
};

}  // namespace nrs::server
