#include "client/src/read/piece_read.hpp"

#include <algorithm>
#include <cassert>

namespace nrs::client {

PieceRead::PieceRead(const Task& task)
    : id_(task.id), buffer_(task.own_buffer ? size_of(task.piece) : 0) {
  std::span<std::byte> unused = buffer_;
  targets_.reserve(task.piece.size());
  for (const Extent& extent : task.piece) {
    const Range& range = task.ranges[extent.range];
    std::span<std::byte> into = range.into.subspan(extent.offset - range.offset, extent.length);
    if (task.own_buffer) {
      destinations_.push_back(std::exchange(into, unused.first(extent.length)));
      unused = unused.subspan(extent.length);
    }
    targets_.push_back({extent.offset, into});
  }
}

void PieceRead::start(std::weak_ptr<Listener> listener) {
  listener_ = std::move(listener);
  send();
}

bool PieceRead::abandon(const std::function<void()>& on_released) {
  is_abandoned_ = true;
  return stop_writing(on_released);
}

void PieceRead::report_deferred() {
  if (const auto listener = listener_.lock()) listener->on_deferred(*this);
}

void PieceRead::report_end(std::optional<Error> failure) {
  failure_ = std::move(failure);
  if (const auto listener = listener_.lock()) listener->on_piece_read(*this);
}

void PieceRead::deliver() const {
  assert(!failure_);
  const std::byte* from = buffer_.data();
  for (const std::span<std::byte> into : destinations_) {
    std::copy_n(from, into.size(), into.data());
    from += into.size();
  }
}

}  // namespace nrs::client
