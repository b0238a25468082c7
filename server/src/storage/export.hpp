#pragma once

#include <sys/stat.h>

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include <nrs/server/server.hpp>

#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// A served directory. The kernel resolves every path beneath it in one step, so no symlink and
/// no race leads outside. Paths are those of a Target. Every call may block; any thread may call.
class Export final : public Backend {
 public:
  /// In bytes.
  struct Space {
    std::uint64_t total = 0;
    std::uint64_t free = 0;
    dev_t device = 0;
    bool is_writable = false;
  };

  static Result<std::unique_ptr<Export>> create(const std::string& directory,
                                                const Options& options);

  void follow_symlinks(bool follows) { follows_symlinks_ = follows; }
  /// Absolute.
  [[nodiscard]] const std::string& system_path() const { return system_path_; }

  [[nodiscard]] Result<io::File> open(const std::string& path) const override;
  [[nodiscard]] Result<io::UniqueFd> open_directory(const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat(const std::string& path) const override;
  [[nodiscard]] Result<xroot::Stat> stat(const io::File& file) const override;
  [[nodiscard]] Result<Cursor> list(const std::string& path, bool with_stats) const override;
  /// Of the file system that holds `path`, or else the directory; none if that does not say.
  [[nodiscard]] Space space(const std::string& path) const;

  /// What a client is told of a file, given what the system says of it.
  [[nodiscard]] xroot::Stat describe(const struct stat& about) const;

  [[nodiscard]] Result<io::UniqueFd> resolve(const std::string& path, int flags,
                                             mode_t mode = 0) const;
  [[nodiscard]] Result<struct stat> inspect(const std::string& path) const;
  /// An O_PATH descriptor of a regular file or a directory.
  [[nodiscard]] Result<io::UniqueFd> find_plain(const std::string& path) const;

  static std::uint64_t id_of(const struct stat& about) {
    return (about.st_dev << 32U) ^ about.st_ino;
  }

 private:
  Export() = default;
  [[nodiscard]] bool is_servable(mode_t mode) const;
  [[nodiscard]] bool permits(const struct stat& about, mode_t for_others) const;

  io::UniqueFd root_;
  std::string system_path_;
  std::atomic<bool> follows_symlinks_ = true;
  bool writable_ = false;
  bool direct_ = false;
  bool block_devices_ = false;
  uid_t user_ = 0;
  std::vector<gid_t> groups_;
};

}  // namespace nrs::server
