#pragma once

#include <sys/stat.h>

#include <atomic>
#include <memory>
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

  void follow_symlinks(bool follows) { *follows_symlinks_ = follows; }

  [[nodiscard]] Result<io::File> open(const std::string& path) const;
  [[nodiscard]] Result<io::UniqueFd> open_directory(const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat(const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat(const io::File& file) const;
  /// Of the file system that holds `path`, or else the directory; none if that does not say.
  [[nodiscard]] Space space(const std::string& path = "/") const;

  /// What a client is told of a file, given what the system says of it.
  [[nodiscard]] xroot::Stat describe(const struct stat& about) const;

  [[nodiscard]] Result<io::UniqueFd> resolve(const std::string& path, int flags,
                                             mode_t mode = 0) const;
  [[nodiscard]] Result<struct stat> inspect(const std::string& path) const;
  /// An O_PATH descriptor of a regular file or a directory.
  [[nodiscard]] Result<io::UniqueFd> find_plain(const std::string& path) const;

 private:
  Export() = default;
  [[nodiscard]] bool is_servable(mode_t mode) const;
  [[nodiscard]] bool permits(const struct stat& about, mode_t for_others) const;

  io::UniqueFd root_;
  std::unique_ptr<std::atomic<bool>> follows_symlinks_ = std::make_unique<std::atomic<bool>>(true);
  bool writable_ = false;
  bool direct_ = false;
  bool block_devices_ = false;
  uid_t user_ = 0;
  std::vector<gid_t> groups_;
};

}  // namespace nrs::server
