#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

namespace nrs::client {

struct Extent {
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
  /// Which of the caller's ranges this is, or is part of.
  std::size_t range = 0;

  bool operator==(const Extent&) const = default;
};

/// What one request to one server asks for.
using Piece = std::vector<Extent>;

constexpr std::uint64_t kPieceSize = 256 << 10;
constexpr std::size_t kMaxPieceExtents = 1024;

/// Cuts a request into pieces for `sources` sources; `next_source` says which takes the next. The
/// first source takes from the start of the request and the others from its end, until they meet.
/// Each gets one run of pieces, in the order of the request, so that each server reads forwards.
/// With an `alignment`, each piece is one extent, and ends at a multiple of that, whatever its
/// size.
std::vector<std::vector<Piece>> split(std::span<const Extent> request, std::size_t sources,
                                      const std::function<std::size_t()>& next_source,
                                      std::uint64_t alignment = 0);

std::uint64_t size_of(std::span<const Extent> extents);

}  // namespace nrs::client
