#pragma once

#include <sys/stat.h>

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include <nrs/server/server.hpp>

#include "server/src/storage/backend.hpp"

namespace nrs::server {

class ChecksumStore;

/// A served directory. The kernel resolves every path beneath it in one step, so no symlink and
/// no race leads outside.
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

  ~Export() override;

  [[nodiscard]] ChecksumStore& checksums() const { return *checksums_; }
  void follow_symlinks(bool follows) { follows_symlinks_ = follows; }
  /// Whether an open from the cache can succeed.
  [[nodiscard]] bool is_local() const { return system_.is_local(); }
  /// Absolute.
  [[nodiscard]] const std::string& system_path() const { return system_path_; }

  [[nodiscard]] Result<Opened> open(const Identity* who, const std::string& path,
                                    const OpenMode& mode) const override;
  [[nodiscard]] Result<FileStat> stat(const Identity* who, const std::string& path) const override;
  [[nodiscard]] Result<FileStat> stat(const io::File& file) const override;
  [[nodiscard]] Result<Cursor> list(const Identity* who, const std::string& path,
                                    bool with_stats) const override;
  [[nodiscard]] Result<> make_directory(const Identity* who, const std::string& path, mode_t mode,
                                        bool with_parents) const override;
  [[nodiscard]] Result<> rename(const Identity* who, const std::string& from, const std::string& to,
                                bool may_replace) const override;
  [[nodiscard]] Result<> remove(const Identity* who, const std::string& path) const override;
  [[nodiscard]] Result<> remove_directory(const Identity* who,
                                          const std::string& path) const override;
  [[nodiscard]] Result<> change_mode(const std::string& path, mode_t mode) const override;

  /// Fails if rename() would, for a cause other than what is at `to`. It changes nothing.
  [[nodiscard]] Result<> check_rename(const std::string& from, const std::string& to) const;
  /// Whether it is a symlink, or one of several names of a file.
  [[nodiscard]] bool is_link(const std::string& path) const;

  /// Of the file system that holds `path`, or else the directory; none if that does not say.
  [[nodiscard]] Space space(const std::string& path) const;

  [[nodiscard]] Result<io::UniqueFd> resolve(const std::string& path, int flags,
                                             mode_t mode = 0) const;
  [[nodiscard]] Result<struct stat> inspect(const std::string& path) const;
  /// Absolute, and with no symlinks; nothing if it is not there.
  [[nodiscard]] std::optional<std::string> real_path(const std::string& path) const;
  /// An O_PATH descriptor of a regular file or a directory.
  [[nodiscard]] Result<io::UniqueFd> find_plain(const std::string& path) const;

  static std::uint64_t id_of(const struct stat& about) {
    return (about.st_dev << 32U) ^ about.st_ino;
  }

 private:
  Export();

  [[nodiscard]] Result<io::UniqueFd> open_directory(const std::string& path) const;
  [[nodiscard]] Result<Opened> open_to_read(const std::string& path) const;
  [[nodiscard]] Result<Opened> open_from_cache(const std::string& path,
                                               std::vector<io::UniqueFd>& unused) const;
  [[nodiscard]] Result<Opened> adopt(io::UniqueFd fd, struct stat about,
                                     const std::string& path) const;
  [[nodiscard]] FileStat describe(const struct stat& about) const;

  // export_changes.cpp
  struct DirectoryEntry;
  class Upload;
  [[nodiscard]] Result<Opened> open_to_write(const std::string& path, const OpenMode& mode) const;
  [[nodiscard]] Result<DirectoryEntry> entry_of(const std::string& path, bool makes_parents) const;
  /// Gives the permissions of the file that is there.
  [[nodiscard]] Result<std::optional<mode_t>> check_existing(const std::string& path,
                                                             const OpenMode& mode) const;

  [[nodiscard]] bool is_servable(mode_t mode) const;
  [[nodiscard]] bool permits(const struct stat& about, mode_t for_others) const;

  io::UniqueFd root_;
  dev_t device_ = 0;
  io::FileSystem system_;
  std::string system_path_;
  std::atomic<bool> follows_symlinks_ = true;
  bool writable_ = false;
  bool direct_ = false;
  bool block_devices_ = false;
  uid_t user_ = 0;
  std::vector<gid_t> groups_;
  // Its thread uses the rest.
  std::unique_ptr<ChecksumStore> checksums_;
};

}  // namespace nrs::server
