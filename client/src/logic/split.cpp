#include "client/src/logic/split.hpp"

#include <algorithm>
#include <deque>

namespace nrs::client {
namespace {

enum class Side : std::uint8_t { kStart, kEnd };

std::uint64_t room_in_piece(const std::deque<Extent>& rest, Side side, std::uint64_t alignment) {
  if (alignment == 0) return kPieceSize;
  const Extent& outer = side == Side::kStart ? rest.front() : rest.back();
  return std::min(outer.length, side == Side::kStart
                                    ? alignment - outer.offset % alignment
                                    : (outer.offset + outer.length - 1) % alignment + 1);
}

// The extents come out in the order they were taken.
Piece take_piece(std::deque<Extent>& rest, Side side, std::uint64_t alignment) {
  Piece piece;
  std::uint64_t room = room_in_piece(rest, side, alignment);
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

std::vector<std::vector<Piece>> split(std::span<const Extent> request, std::size_t sources,
                                      const std::function<std::size_t()>& next_source,
                                      std::uint64_t alignment) {
  std::deque<Extent> rest;
  std::ranges::copy_if(request, std::back_inserter(rest),
                       [](const Extent& extent) { return extent.length > 0; });
  std::vector<std::vector<Piece>> shares(sources);
  std::vector<Piece> from_end;
  while (!rest.empty()) {
    const std::size_t source = next_source();
    shares[source].push_back(source == 0 ? take_piece(rest, Side::kStart, alignment) : Piece());
    if (source > 0) {
      std::ranges::reverse(from_end.emplace_back(take_piece(rest, Side::kEnd, alignment)));
    }
  }
  for (std::vector<Piece>& share : std::span(shares).subspan(1)) {
    for (Piece& piece : share) {
      piece = std::move(from_end.back());
      from_end.pop_back();
    }
  }
  return shares;
}

std::uint64_t size_of(std::span<const Extent> extents) {
  std::uint64_t size = 0;
  for (const Extent& extent : extents) size += extent.length;
  return size;
}

}  // namespace nrs::client
