// Files that are not in a directory.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// A read-only store that a server serves, with its scheduler and its access rules in front.
///
/// Calls come from several threads at once, none of them an event loop, and may block. A path is
/// absolute, with no `.`, no `..`, and no repeated or trailing slash. For one that is missing, fail
/// with std::errc::no_such_file_or_directory.
class Storage {
 public:
  struct Stat {
    bool is_directory = false;
    std::uint64_t size = 0;
    std::chrono::sys_seconds modified{};
  };

  struct Entry {
    std::string name;
    Stat stat{};
  };

  class File {
   public:
    virtual ~File() = default;
    /// Asked once, after the open.
    [[nodiscard]] virtual Stat stat() const = 0;
    /// Fills all of `into`, which lies within the file. Call `done` exactly once: before returning,
    /// or later from any thread. An exception stands for that call.
    virtual void read(std::uint64_t offset, std::span<std::byte> into,
                      std::function<void(Result<>)> done) = 0;
  };

  virtual ~Storage() = default;
  virtual Result<Stat> stat(const std::string& path) = 0;
  virtual Result<std::vector<Entry>> list(const std::string& path) = 0;
  virtual Result<std::unique_ptr<File>> open(const std::string& path) = 0;
};

}  // namespace nrs::server

/// Define this in a shared object, and `nrsd serve --storage` can load it. It needs no library of
/// ours.
extern "C" [[gnu::visibility("default")]] void nrs_make_storage_1(
    const std::string& argument, nrs::Result<std::shared_ptr<nrs::server::Storage>>& storage);
