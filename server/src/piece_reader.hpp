#pragma once

#include "io/src/task.hpp"
#include "server/src/context.hpp"

namespace nrs::server {

/// Reads one piece at a time into memory, for a coroutine. The file's class and limit apply.
class PieceReader final : Piece::Owner, io::Pinned {
 public:
  explicit PieceReader(Context& context) : context_(context), changed_(context.loop) {}

  io::Task<Result<io::Payload>> read(std::shared_ptr<OpenFile> file, std::uint64_t offset,
                                     std::uint32_t length) {
    context_.rulebook->refresh(file->service);
    if (const auto& throttle = file->service.throttle) {
      co_await io::Sleep(context_.loop, throttle->reserve(length, 1));
    }
    Piece& piece = context_.take_piece();
    piece.fetch(*this, file,
                {0, static_cast<std::int32_t>(length), static_cast<std::int64_t>(offset)},
                Piece::choose_route(*file, offset, length));
    while (!piece.done()) co_await changed_.wait();
    Result<io::Payload> data = piece.take_data();
    if (piece.error() != 0) data = fail_errno(file->path, piece.error());
    context_.give_back(piece);
    co_return data;
  }

 private:
  void on_fetched(Piece& /*piece*/) override { changed_.notify(); }
  bool has_room() override { return true; }
  [[nodiscard]] bool takes_pipes() const override { return false; }

  Context& context_;
  io::Signal changed_;
};

}  // namespace nrs::server
