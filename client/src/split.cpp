#include "client/src/split.hpp"

#include <algorithm>
#include <deque>

namespace nrs::client {
namespace {

enum class Side : std::uint8_t { kStart, kEnd };

// The extents come out in the order they were taken.
Piece take_piece(std::deque<Extent>& rest, Side side) {
  Piece piece;
  std::uint64_t room = kPieceSize;
  while (room > 0 && !rest.empty() && piece.size() < kMaxPieceExtents) {
    Extent& outer = side == Side::kStart ? rest.front() : rest.back();
    const std::uint64_t length = std::min(room, outer.length);
    room -= length;
    outer.length -= length;
    if (side == Side::kStart) {
      piece.push_back({outer.offset, length, outer.range});
      outer.offset += length;
      if (outer.length == 0) rest.pop_front();
    } else {
      piece.push_back({outer.offset + outer.length, length, outer.range});
      if (outer.length == 0) rest.pop_back();
    }
  }
  return piece;
}

}  // namespace

Halves split(std::span<const Extent> request) {
  std::deque<Extent> rest;
  std::ranges::copy_if(request, std::back_inserter(rest),
                       [](const Extent& extent) { return extent.length > 0; });
  Halves halves;
  while (!rest.empty()) {
    halves.a.push_back(take_piece(rest, Side::kStart));
    if (rest.empty()) break;
    std::ranges::reverse(halves.b.emplace_back(take_piece(rest, Side::kEnd)));
  }
  std::ranges::reverse(halves.b);
  return halves;
}

std::uint64_t size_of(const Piece& piece) {
  std::uint64_t size = 0;
  for (const Extent& extent : piece) size += extent.length;
  return size;
}

}  // namespace nrs::client
