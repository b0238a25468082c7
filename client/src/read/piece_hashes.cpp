#include "client/src/read/piece_hashes.hpp"

#include <algorithm>

#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {

Result<> check_usable(const PieceHashes& hashes) {
  if (hashes.length == 0 || hashes.length > kMaxHashedPiece) {
    return fail(std::errc::invalid_argument, "a piece must have from 1 byte to {} MiB",
                kMaxHashedPiece >> 20U);
  }
  return io::Checksum::of_digest(hashes.type).map([](const io::Checksum&) {});
}

Result<> check_count(const PieceHashes& hashes, std::uint64_t file_size) {
  const std::uint64_t pieces = file_size / hashes.length + (file_size % hashes.length > 0 ? 1 : 0);
  if (pieces == hashes.values.size()) return {};
  // Some programs give an empty file one piece.
  const auto of_nothing = io::Checksum::of_digest(hashes.type);
  if (pieces == 0 && hashes.values.size() == 1 && of_nothing &&
      of_nothing->finish() == io::lower_case(hashes.values[0])) {
    return {};
  }
  return fail(std::errc::io_error, "the file has {} pieces of {} bytes, but {} hashes are given",
              pieces, hashes.length, hashes.values.size());
}

Result<> check_pieces(const PieceHashes& hashes, std::uint64_t file_size,
                      std::span<const Range> ranges) {
  for (const auto& [offset, bytes] : ranges) {
    const std::string_view text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    for (std::uint64_t index = (offset + hashes.length - 1) / hashes.length;; ++index) {
      const std::uint64_t start = index * hashes.length;
      const std::uint64_t end = std::min(start + hashes.length, file_size);
      if (start >= end || end > offset + text.size()) break;
      auto checksum = io::Checksum::of_digest(hashes.type);
      if (!checksum) return fail(checksum.error());
      checksum->add(text.substr(start - offset, end - start));
      if (index >= hashes.values.size() ||
          checksum->finish() != io::lower_case(hashes.values[index])) {
        return fail(std::errc::io_error, "its piece at offset {} has the wrong {} hash", start,
                    checksum->type());
      }
    }
  }
  return {};
}

}  // namespace nrs::client
