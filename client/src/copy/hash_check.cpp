#include "client/src/copy/hash_check.hpp"

#include <fcntl.h>

#include <algorithm>
#include <fstream>

#include "client/src/read/piece_hashes.hpp"
#include "io/src/fail.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::client {

HashCheck::HashCheck(const FileHashes& stated) {
  for (const auto& [type, value] : stated) {
    sums_.emplace_back(io::Checksum::of_digest(type).value(), value);
  }
}

std::vector<io::Checksum*> HashCheck::checksums() {
  std::vector<io::Checksum*> all;
  all.reserve(sums_.size());
  for (auto& [checksum, stated] : sums_) all.push_back(&checksum);
  return all;
}

Result<> HashCheck::compare() const {
  for (const auto& [checksum, stated] : sums_) {
    if (checksum.finish() == stated) continue;
    return fail(std::errc::io_error, "the {} hashes differ: {} here and {} in the Metalink",
                checksum.type(), checksum.finish(), stated);
  }
  return {};
}

Result<> HashCheck::compare_file(const std::string& path, std::uint64_t size) {
  if (sums_.empty()) return {};
  const io::UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd) return fail_errno(path);
  return add_file(fd.get(), path, size, checksums()).and_then([this] { return compare(); });
}

Result<> compare_pieces(const PieceHashes& hashes, const std::string& path, std::uint64_t size) {
  std::ifstream file(path, std::ios::binary);
  std::string piece;
  for (std::uint64_t offset = 0; offset < size; offset += piece.size()) {
    piece.resize(std::min(hashes.length, size - offset));
    if (!file.read(piece.data(), std::ssize(piece))) return fail_errno(path, EIO);
    const Range range{offset, std::as_writable_bytes(std::span(piece))};
    if (Result<> same = check_pieces(hashes, size, {&range, 1}); !same) return same;
  }
  return {};
}

Result<> add_file(int fd, const std::string& path, std::uint64_t size,
                  const std::vector<io::Checksum*>& checksums) {
  std::string block(std::min<std::uint64_t>(size, 1 << 20), '\0');
  for (std::uint64_t done = 0; done < size && !checksums.empty();) {
    const ssize_t count =
        pread(fd, block.data(), std::min(block.size(), size - done), static_cast<off_t>(done));
    if (count <= 0) return fail_errno(path, count < 0 ? errno : EIO);
    for (io::Checksum* each : checksums) each->add({block.data(), static_cast<std::size_t>(count)});
    done += static_cast<std::uint64_t>(count);
  }
  return {};
}

}  // namespace nrs::client
