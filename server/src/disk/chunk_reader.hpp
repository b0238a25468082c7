#pragma once

#include "server/src/disk/read_ahead.hpp"

namespace nrs::server {

/// Reads one chunk at a time into memory, for a coroutine. The file's class and limit apply.
class ChunkReader final : ReadChunk::Owner, io::NonMovable {
 public:
  explicit ChunkReader(IoResources& resources) : io_(resources), changed_(resources.loop) {}

  /// All of `file` will be read, from its start. stop() must then be awaited in the end.
  void expect_all_of(ScheduledFile& file) {
    file.run.note(0, file.file.size());
    reads_ahead_ = true;
  }
  io::Task<Result<io::Payload>> read(std::shared_ptr<ScheduledFile> file, std::uint64_t offset,
                                     std::uint32_t length);
  io::Task<bool> stop();

 private:
  void on_fetched(ReadChunk& /*chunk*/) override { changed_.notify(); }
  bool has_room(const ReadChunk& /*chunk*/) override { return true; }

  IoResources& io_;
  io::AsyncCondition changed_;
  io::DeferredCall notify_{[this] { changed_.notify(); }};
  ReadAhead read_ahead_{io_, notify_};
  bool reads_ahead_ = false;
};

}  // namespace nrs::server
