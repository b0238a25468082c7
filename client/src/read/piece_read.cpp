#include "client/src/read/piece_read.hpp"

#include <algorithm>
#include <cassert>

namespace nrs::client {

PieceRead::PieceRead(std::uint64_t id, const RemoteFile& file, const Piece& piece,
                     std::span<const Range> ranges, bool own_buffer)
    : id_(id), connection_(file.connection), buffer_(own_buffer ? size_of(piece) : 0) {
  std::span<std::byte> unused = buffer_;
  std::size_t room = 0;  // for elements, in the last part
  for (const Extent& extent : piece) {
    const Range& range = ranges[extent.range];
    std::span<std::byte> into = range.into.subspan(extent.offset - range.offset, extent.length);
    if (own_buffer) {
      destinations_.push_back(std::exchange(into, unused.first(extent.length)));
      unused = unused.subspan(extent.length);
    }
    // A part of one extent is a plain read, which has no limit. Vector reads have no CRCs.
    const bool goes_alone = file.checks_pages || extent.length > file.limits.element_size;
    if (room == 0 || goes_alone) {
      parts_.emplace_back(*this).reset(/*discards=*/false, file.checks_pages);
      room = goes_alone ? 1 : file.limits.elements;
    }
    parts_.back().expect(file.handle, extent.offset, into);
    --room;
  }
}

void PieceRead::start(std::weak_ptr<Listener> listener) {
  assert(unanswered_ == 0 && !parts_.empty());
  listener_ = std::move(listener);
  unanswered_ = parts_.size();
  for (Part& part : parts_) {
    connection_->call(part.request(), part,
                      [self = shared_from_this(), &part](const Result<ReplyEnd>& answer) {
                        self->on_answer(part, answer);
                      });
  }
}

void PieceRead::Part::deferred() {
  if (const auto listener = owner.listener_.lock()) listener->on_deferred(owner);
}

void PieceRead::on_answer(const Part& part, const Result<ReplyEnd>& answer) {
  if (const Result<> outcome = part.outcome(answer); !outcome && !failure_) {
    failure_ = outcome.error();
    if (answer && answer->redirect) {
      if (auto target = Redirect::decode(*answer->redirect, connection_->server())) {
        redirect_ = std::move(*target);
      }
    }
  }
  assert(unanswered_ > 0);
  if (--unanswered_ > 0) return;
  if (const auto listener = listener_.lock()) listener->on_piece_read(*this);
}

bool PieceRead::abandon(const std::function<void()>& on_released) {
  bool is_writing = false;
  for (Part& part : parts_) {
    part.discard_the_rest();
    is_writing |= connection_->reclaim(part, on_released);
  }
  return is_writing;
}

void PieceRead::deliver() const {
  assert(unanswered_ == 0 && !failure_);
  const std::byte* from = buffer_.data();
  for (const std::span<std::byte> into : destinations_) {
    std::copy_n(from, into.size(), into.data());
    from += into.size();
  }
}

}  // namespace nrs::client
