#pragma once

#include <string>
#include <vector>

#include <nrs/client/client.hpp>

namespace nrs::tools {

struct CopyOptions {
  static constexpr std::size_t kMaxJobs = 64;

  /// URLs that parse, and Metalink files; or for an upload, local paths.
  std::vector<std::string> sources;
  /// A file, a directory to copy into, "-" for standard output, or a URL.
  std::string destination;
  bool force = false;
  bool recursive = false;
  bool resume = false;
  bool no_sync = false;
  bool quiet = false;
  bool json = false;
  /// A type of checksum to compare with the server's, or empty.
  std::string checksum{};
  /// Files at once.
  std::size_t jobs = 8;

  [[nodiscard]] bool uploads() const { return destination.find("://") != std::string::npos; }
};

/// A file that fails does not stop the others, unless they share standard output.
Result<> copy(const client::Client& client, const CopyOptions& options);

}  // namespace nrs::tools
