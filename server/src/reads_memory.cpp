// What Reads does when its loop is short of memory.

#include <algorithm>

#include "io/src/xroot/pages.hpp"
#include "server/src/reads.hpp"

namespace nrs::server {

// On false, advance() will be called when it is worth asking again.
bool Reads::may_take_buffer(std::uint32_t size) {
  MemoryBudget& memory = context_.memory;
  if (!memory.is_scarce()) return true;
  if (!replies_.stream().check_writable()) return false;
  if (size <= memory.largest_buffer() || !memory.is_spent()) return true;
  memory.note_starved();
  context_.loop.arm(retry_, std::chrono::milliseconds(100));
  return false;
}

// Credit was given when memory may have been plentiful, so it is asked about again.
bool Reads::has_room_for(const Transfer& transfer, const Piece& piece) {
  const MemoryBudget& memory = context_.memory;
  if (!memory.is_scarce()) return !memory.is_low() || replies_.stream().backlog() < kLowBacklog;
  const bool is_small = transfer.is_vector || piece.length() <= memory.largest_buffer();
  return is_small && !piece.leads_merge() && is_next_in_lane(transfer, piece) &&
         may_take_buffer(piece.length());
}

// Only that one is sure to leave the server as soon as it is read.
bool Reads::is_next_in_lane(const Transfer& transfer, const Piece& piece) const {
  const auto first = std::ranges::find_if(transfers_, [&](const Transfer& each) {
    return each.lane == transfer.lane && !each.pieces.empty() && !each.progress.ended;
  });
  return first != transfers_.end() && &first->pieces.front() == &piece;
}

void Reads::on_parked() {
  has_parked_ = true;
  context_.loop.defer(on_change_);
}

void Reads::resume_parked() {
  has_parked_ = false;
  for (Transfer& transfer : transfers_) {
    for (Piece& piece : transfer.pieces) {
      if (!piece.is_parked()) continue;
      if (context_.memory.is_scarce() && is_next_in_lane(transfer, piece)) {
        cut_to_fit(transfer, piece);
      }
      if (has_room_for(transfer, piece)) {
        piece.resume();
      } else {
        has_parked_ = true;
      }
    }
  }
}

void Reads::cut_to_fit(Transfer& transfer, Piece& piece) {
  const std::uint32_t most = context_.memory.largest_buffer();
  if (transfer.is_vector || piece.length() <= most) return;
  // The new piece takes memory too, so this one may have to be cut again.
  context_.loop.defer(on_change_);
  const std::size_t before = piece.footprint();
  Piece& rest = context_.take_piece();
  piece.split(most - static_cast<std::uint32_t>(piece.offset() % xroot::kPageSize), rest);
  transfer.pieces.insert(std::next(transfer.pieces.iterator_to(piece)), rest);
  for (std::size_t* claimed : {&transfer.lane->claimed, &group_of(*transfer.lane).claimed}) {
    *claimed = *claimed + piece.footprint() + rest.footprint() - before;
  }
}

bool Reads::holds_data() const {
  io::Stream& stream = replies_.stream();
  const auto has_data = [](const Transfer& each) {
    return std::ranges::any_of(each.pieces, &Piece::done);
  };
  return stream.backlog() > 0 ||
         (std::ranges::any_of(transfers_, has_data) && !stream.check_writable());
}

}  // namespace nrs::server
