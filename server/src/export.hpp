#pragma once

#include <sys/stat.h>

#include <string>
#include <vector>

#include <nrs/server/server.hpp>

#include "io/src/file.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {

/// The served directory. The kernel resolves every path beneath it in one step, so no symlink and
/// no race leads outside. Paths are those of a Target. Every call may block; any thread may call.
class Export {
 public:
  /// In bytes.
  struct Space {
    std::uint64_t total = 0;
    std::uint64_t free = 0;
  };

  static Result<Export> create(const Options& options);

  [[nodiscard]] Result<io::File> open(const std::string& path) const;
  [[nodiscard]] Result<io::UniqueFd> open_directory(const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat(const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat(const io::File& file) const;
  /// Of the directory's own file system; none if that does not say.
  [[nodiscard]] Space space() const;

  /// What a client is told of a file, given what the system says of it.
  [[nodiscard]] xroot::Stat describe(const struct stat& about) const;

 private:
  Export() = default;
  [[nodiscard]] Result<io::UniqueFd> resolve(const std::string& path, int flags) const;
  [[nodiscard]] Result<struct stat> inspect(const std::string& path) const;
  [[nodiscard]] bool is_servable(mode_t mode) const;
  [[nodiscard]] bool is_readable(const struct stat& about) const;

  io::UniqueFd root_;
  bool direct_ = false;
  bool block_devices_ = false;
  uid_t user_ = 0;
  std::vector<gid_t> groups_;
};

}  // namespace nrs::server
