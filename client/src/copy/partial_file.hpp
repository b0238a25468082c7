#pragma once

#include <chrono>
#include <span>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/unique_fd.hpp"

namespace nrs::client {

/// What tells one version of a remote file from another.
struct SourceVersion {
  /// On its servers.
  std::string path;
  std::uint64_t size = 0;
  /// Of each replica that is read over xroot.
  std::vector<std::chrono::sys_seconds> modified;
  /// For each of the others, its server and its validator. A file's hashes count as one too.
  std::vector<std::pair<std::string, std::string>> validators{};
};

/// An unfinished copy that a later one can go on with. Past the data, at the next multiple of 512
/// bytes, it ends in a line of 512 bytes: `nrs-part 1 SIZE CRC-OF-PATH KEPT MODIFIED...`. In
/// place of a time, a replica with a validator has `CRC-OF-SERVER:CRC-OF-VALIDATOR`.
class PartialFile {
 public:
  static constexpr std::string_view kSuffix = ".nrs-part";

  /// `path` and kSuffix. A name that would then be too long is cut, and gets its CRC to stay apart.
  static std::string path_for(const std::string& path);

  /// Opens or makes the file and locks it. A copy of another version is emptied.
  static Result<PartialFile> open(std::string path, const SourceVersion& version);

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] const std::string& path() const { return path_; }
  /// So many bytes from the start are known to be on disk.
  [[nodiscard]] std::uint64_t kept() const { return kept_; }

  /// The first `bytes` are written.
  Result<> keep(std::uint64_t bytes);
  /// Leaves the data alone in the file. If that was too early, keep() undoes it.
  Result<> finish();

 private:
  Result<> load();
  [[nodiscard]] bool is_same_version(std::span<const std::string_view> recorded) const;
  Result<> write_record();

  std::string path_;
  io::UniqueFd fd_;
  std::uint64_t size_ = 0;
  std::uint32_t path_sum_ = 0;
  std::vector<std::string> versions_;  // as in the record
  std::uint64_t kept_ = 0;
};

}  // namespace nrs::client
