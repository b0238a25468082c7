#pragma once

#include <map>
#include <mutex>

#include "io/src/task.hpp"
#include "server/src/disk/io_resources.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// Checksums of files that have not changed since. Any thread may call.
class ChecksumCache {
 public:
  /// Past this, it starts again.
  static constexpr std::size_t kMaxEntries = 65'536;

  /// What the file system and this server know of a file's state.
  struct Stamp {
    std::uint64_t id = 0;  ///< as in a stat
    std::uint64_t size = 0;
    std::chrono::nanoseconds changed{};  ///< its ctime, which nobody can set
    std::uint64_t revision = 0;

    bool operator==(const Stamp&) const = default;
  };

  std::optional<std::string> find(const Stamp& stamp, const std::string& type);
  /// For a listing, whose times are in whole seconds.
  std::optional<std::string> find(const FileStat& stat, const std::string& type);
  void keep(const Stamp& stamp, const std::string& type, std::string value);

 private:
  std::mutex mutex_;
  std::map<std::pair<std::uint64_t, std::string>, std::pair<Stamp, std::string>> known_;
};

/// The one that a request asks for, or the default.
std::string checksum_type(const RequestTarget& target);

/// Reads the file through its device's scheduler, like any sequential reader. It gives up when
/// `is_wanted` no longer holds.
io::Task<Result<std::string>> checksum_of(IoResources& resources, ChecksumCache& cache,
                                          std::shared_ptr<ScheduledFile> file, std::string type,
                                          std::function<bool()> is_wanted);

}  // namespace nrs::server
