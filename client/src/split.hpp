#pragma once

#include <cstdint>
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

struct Halves {
  std::vector<Piece> a;
  std::vector<Piece> b;
};

/// Source A takes a piece from the start of the request and source B one from its end, in turn,
/// until they meet. Each half keeps the order of the request, so each server reads forwards.
Halves split(std::span<const Extent> request);

std::uint64_t size_of(const Piece& piece);

}  // namespace nrs::client
