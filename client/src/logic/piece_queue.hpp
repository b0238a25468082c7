#pragma once

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <deque>

namespace nrs::client {

/// Pieces are numbered in the order of the reads, and within a read in the order of its bytes.
using PieceId = std::uint64_t;

/// The pieces that wait for one source, the oldest first.
class PieceQueue {
 public:
  [[nodiscard]] bool empty() const { return pieces_.empty(); }
  [[nodiscard]] PieceId front() const { return pieces_.front(); }

  void add(PieceId piece) { pieces_.insert(std::ranges::lower_bound(pieces_, piece), piece); }

  void merge_from(PieceQueue& other) {
    if (other.empty()) return;
    const auto middle = pieces_.insert(pieces_.end(), other.pieces_.begin(), other.pieces_.end());
    std::ranges::inplace_merge(pieces_, middle);
    other.pieces_.clear();
  }

  PieceId take_front() { return take_last_before(front() + 1); }

  /// There must be one.
  PieceId take_last_before(PieceId end) {
    assert(!empty() && front() < end);
    const auto last = std::ranges::lower_bound(pieces_, end) - 1;
    const PieceId piece = *last;
    pieces_.erase(last);
    return piece;
  }

  void remove(PieceId begin, PieceId end) {
    pieces_.erase(std::ranges::lower_bound(pieces_, begin), std::ranges::lower_bound(pieces_, end));
  }

 private:
  std::deque<PieceId> pieces_;
};

}  // namespace nrs::client
