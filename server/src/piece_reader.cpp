#include "server/src/piece_reader.hpp"

namespace nrs::server {

io::Task<Result<io::Payload>> PieceReader::read(std::shared_ptr<OpenFile> file,
                                                std::uint64_t offset, std::uint32_t length) {
  context_.rulebook->refresh(file->service);
  if (const auto& throttle = file->service.throttle) {
    co_await io::Sleep(context_.loop, throttle.reserve(length, 1));
  }
  const xroot::Element range{0, static_cast<std::int32_t>(length),
                             static_cast<std::int64_t>(offset)};
  io::List<Piece> pieces;
  Piece* extent = read_ahead_.find(*file, offset);
  bool has_missed = true;
  if (extent != nullptr && offset + length <= extent->end()) {
    read_ahead_.serve(*extent, *this, range, pieces);
  } else {
    const Piece::Route route = Piece::choose_route(*file, offset, length);
    has_missed = route == Piece::Route::kDevice;
    pieces.push_back(context_.take_piece());
    pieces.front().fetch(*this, file, range, route);
  }
  if (reads_ahead_) read_ahead_.advance(file, pieces.front(), has_missed);

  Piece& piece = pieces.front();
  while (!piece.done()) co_await changed_.wait();
  Result<io::Payload> data = piece.take_data();
  if (piece.error() != 0) data = fail_errno(file->path, piece.error());
  context_.give_back(piece);
  co_return data;
}

io::Task<bool> PieceReader::stop() {
  read_ahead_.abandon();
  while (!read_ahead_.idle()) co_await changed_.wait();
  co_return true;
}

}  // namespace nrs::server
