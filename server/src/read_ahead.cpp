#include "server/src/read_ahead.hpp"

#include <algorithm>

namespace nrs::server {
namespace {

using namespace std::chrono_literals;

// Older data is read again, because the file may have changed.
constexpr Duration kShelfLife = 1s;
// For each connection.
constexpr std::size_t kMaxStreams = 16;

bool is_stale(const Piece& piece) {
  return piece.parked() || piece.is_outdated() ||
         (piece.done() && io::Clock::now() - piece.read_at() >= kShelfLife);
}

}  // namespace

ReadAhead::Streams::iterator ReadAhead::find(const OpenFile& file) {
  return std::ranges::find_if(streams_,
                              [&](const Stream& each) { return each.file.get() == &file; });
}

Piece* ReadAhead::take(const OpenFile& file, const xroot::Element& wanted, std::int64_t grain) {
  const auto stream = find(file);
  if (stream == streams_.end()) return nullptr;
  const Piece& next = stream->pieces.front();
  const auto [handle, length, offset] = next.range();
  const bool fits =
      offset == wanted.offset &&
      (length == wanted.length || (length < wanted.length && (offset + length) % grain == 0));
  const bool is_spoilt = is_stale(next) || (next.done() && (next.error() != 0 || next.is_short()));
  if (!fits || is_spoilt) {
    drop(stream);
    return nullptr;
  }
  Piece& piece = pop(*stream);
  if (stream->pieces.empty()) {
    stream->file.reset();
    spare_.splice(spare_.end(), streams_, stream);
  }
  return &piece;
}

void ReadAhead::top_up(const std::shared_ptr<OpenFile>& file, xroot::FileHandle handle,
                       std::size_t claimed) {
  // A deadline counts from a request, and a limit is charged for one.
  if (file->service.limit > 0s || file->service.throttle || context_.is_short_of_memory()) return;
  auto stream = find(*file);
  std::size_t ahead = stream != streams_.end() ? stream->footprint : 0;
  const std::size_t reach = file->run.reach(file->device.efficient_run(), ahead, claimed);
  if (reach == 0) return;

  const std::int32_t length = file->run.piece_length;
  std::int64_t offset = file->run.end;
  if (stream != streams_.end()) {
    offset = stream->pieces.back().range().offset + stream->pieces.back().range().length;
  }
  for (; ahead < reach && footprint_ < kReadAheadCredit; offset += length) {
    if (std::cmp_greater(offset + length, file->file.size())) return;
    if (stream == streams_.end()) {
      if (streams_.size() == kMaxStreams) return;
      if (spare_.empty()) spare_.emplace_back();
      stream = spare_.begin();
      streams_.splice(streams_.end(), spare_, stream);
      stream->file = file;
      if (!expiry_.armed()) context_.loop.arm(expiry_, kShelfLife);
    }
    Piece& piece = context_.take_piece();
    stream->pieces.push_back(piece);
    piece.fetch(*this, file, {handle, length, offset}, Piece::Route::kDevice);
    ahead = stream->footprint += piece.footprint();
    footprint_ += piece.footprint();
  }
}

void ReadAhead::on_fetched(Piece& piece) {
  if (!piece.abandoned()) return;
  footprint_ -= piece.footprint();
  context_.give_back(piece);
  context_.loop.defer(on_change_);
}

Piece& ReadAhead::pop(Stream& stream) {
  Piece& piece = io::take_front(stream.pieces);
  stream.footprint -= piece.footprint();
  footprint_ -= piece.footprint();
  return piece;
}

// The reader has to show again that it is sequential.
void ReadAhead::drop(Streams::iterator stream) {
  while (!stream->pieces.empty()) {
    Piece& piece = pop(*stream);
    if (piece.abandon()) {
      context_.give_back(piece);
    } else {
      footprint_ += piece.footprint();
      busy_.push_back(piece);
    }
  }
  std::exchange(stream->file, nullptr)->run = {};
  spare_.splice(spare_.end(), streams_, stream);
}

void ReadAhead::drop_stale() {
  for (auto next = streams_.begin(); next != streams_.end();) {
    const auto stream = next++;
    if (stream->file->is_closed || is_stale(stream->pieces.front())) drop(stream);
  }
  if (!streams_.empty()) context_.loop.arm(expiry_, kShelfLife);
}

void ReadAhead::abandon() {
  while (!streams_.empty()) drop(streams_.begin());
}

}  // namespace nrs::server
