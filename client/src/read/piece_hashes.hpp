#pragma once

#include <nrs/client/client.hpp>

namespace nrs::client {

/// A piece is read from one source, into one buffer.
constexpr std::uint64_t kMaxHashedPiece = 64 << 20;

/// Whether the type is known, and the length within its bounds.
Result<> check_usable(const PieceHashes& hashes);
/// Whether they are as many as the file has pieces.
Result<> check_count(const PieceHashes& hashes, std::uint64_t file_size);
/// Checks the pieces that lie wholly within one of `ranges`.
Result<> check_pieces(const PieceHashes& hashes, std::uint64_t file_size,
                      std::span<const Range> ranges);

}  // namespace nrs::client
