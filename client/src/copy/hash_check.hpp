#pragma once

#include <map>
#include <string>
#include <vector>

#include <nrs/client/client.hpp>

#include "io/src/checksum.hpp"

namespace nrs::client {

/// In lower-case hexadecimal, by the type as io::Checksum spells it.
using FileHashes = std::map<std::string, std::string>;

/// Checks a file against the hashes that its Metalink states.
class HashCheck {
 public:
  explicit HashCheck(const FileHashes& stated);

  /// Each must be given the whole file.
  std::vector<io::Checksum*> checksums();
  [[nodiscard]] Result<> compare() const;
  /// In place of those two, for a local file.
  Result<> compare_file(const std::string& path, std::uint64_t size);

 private:
  std::vector<std::pair<io::Checksum, std::string>> sums_;
};

/// For a local file of that `size`.
Result<> compare_pieces(const PieceHashes& hashes, const std::string& path, std::uint64_t size);

/// Gives the first `size` bytes of a file to each of `checksums`.
Result<> add_file(int fd, const std::string& path, std::uint64_t size,
                  const std::vector<io::Checksum*>& checksums);

}  // namespace nrs::client
