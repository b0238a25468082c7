#pragma once

#include "io/src/task.hpp"
#include "server/src/read_ahead.hpp"

namespace nrs::server {

/// Reads one piece at a time into memory, for a coroutine. The file's class and limit apply.
class PieceReader final : Piece::Owner, io::Pinned {
 public:
  explicit PieceReader(Context& context) : context_(context), changed_(context.loop) {}

  /// All of `file` will be read, from its start. stop() must then be awaited in the end.
  void expect_all_of(OpenFile& file) {
    file.run.note(0, file.file.size());
    reads_ahead_ = true;
  }
  io::Task<Result<io::Payload>> read(std::shared_ptr<OpenFile> file, std::uint64_t offset,
                                     std::uint32_t length);
  io::Task<bool> stop();

 private:
  void on_fetched(Piece& /*piece*/) override { changed_.notify(); }
  bool has_room(const Piece& /*piece*/) override { return true; }

  Context& context_;
  io::Signal changed_;
  io::Job notify_{[this] { changed_.notify(); }};
  ReadAhead read_ahead_{context_, notify_};
  bool reads_ahead_ = false;
};

}  // namespace nrs::server
