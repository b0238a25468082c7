// Copies files between servers and the local disk, with resume and checksums.
#pragma once

#include <string>
#include <vector>

#include <nrs/client/client.hpp>

#include "client/src/connection/url.hpp"
#include "client/src/copy/hash_check.hpp"

namespace nrs::client {

struct CopyRequest {
  static constexpr std::size_t kMaxJobs = 64;

  /// URLs that parse, and Metalink files; or for an upload, local paths.
  std::vector<std::string> sources;
  /// A file, a directory to copy into, "-" for standard output, or a URL.
  std::string destination;
  bool force = false;
  /// Neither of these two goes with standard output.
  bool recursive = false;
  bool resume = false;
  bool no_sync = false;
  /// A type of checksum to compare with the server's, or empty.
  std::string checksum{};
  /// Files at once.
  std::size_t jobs = 8;
  /// Appended to the errors that `force` and `recursive` would have avoided, so that a program can
  /// name its own options.
  std::string_view force_hint{};
  std::string_view recursive_hint{};

  [[nodiscard]] bool uploads() const { return is_url(destination); }
};

/// One file to copy, and afterwards its result.
struct FileCopy {
  Replicas from;
  std::string to;
  /// Planning sets it already for a file that cannot be copied.
  std::optional<Error> failure{};
  /// In place of `from`: for an upload, or for a failure that has no URL.
  std::string local_source{};
  FileHashes hashes{};
  std::uint64_t size = 0;
  /// The bytes that an earlier, unfinished copy had written.
  std::uint64_t kept = 0;
  /// An earlier copy had finished it.
  bool is_skipped = false;

  /// Both without a query, which may hold a token.
  [[nodiscard]] std::string source() const;
  [[nodiscard]] std::string destination() const;
};

struct CopyProgress {
  std::size_t files = 0;
  std::size_t files_ended = 0;
  std::uint64_t bytes_copied = 0;
  /// Of the files that have been opened so far.
  std::uint64_t bytes_total = 0;
  double seconds = 0;
};

struct CopyReport {
  std::vector<FileCopy> files;
  std::vector<SourceReport> sources{};
  double seconds = 0;
};

/// A file that fails does not stop the others, unless they share standard output. `on_progress`
/// runs in the caller's thread: once the files are known, and then ten times a second.
Result<CopyReport> copy_files(const Client& client, const CopyRequest& options,
                              const std::function<void(const CopyProgress&)>& on_progress);

}  // namespace nrs::client
