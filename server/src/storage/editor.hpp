#pragma once

#include <optional>

#include <nrs/server/storage.hpp>

#include "io/src/xroot/requests.hpp"
#include "server/src/storage/export.hpp"

namespace nrs::server {

/// A name in a directory that lies beneath the served one.
struct Place {
  io::UniqueFd directory;
  std::string name;
};

/// Tells a file from any other that has had its name, even one that reuses its inode number.
struct FileId {
  static Result<FileId> of(int fd, const std::string& path);

  std::uint64_t device = 0;
  std::uint64_t inode = 0;
  std::chrono::nanoseconds created{};  ///< zero if the file system does not say

  bool operator==(const FileId&) const = default;
};

/// What it takes to make a file that is open for writing last.
struct Draft {
  /// Set for a file that the open may have made.
  std::optional<Place> place{};
  /// It has no name until it is closed.
  bool is_unnamed = false;
  bool replaces = false;
  FileId id{};
  /// Set for a file of a store, which has no descriptor.
  std::shared_ptr<UserStorage::NewFile> upload{};
};

/// Makes changes beneath the served directory, with the same care about paths. A change of names is
/// on disk when its call returns. Every call may block; any thread may call.
class Editor {
 public:
  explicit Editor(const Export& served) : served_(served) {}

  [[nodiscard]] Result<io::File> open(const std::string& path, const xroot::OpenOptions& options,
                                      Draft& draft) const;
  /// Puts the data on disk, and the name too if it has one.
  static Result<> sync(const io::File& file, const Draft& draft, const std::string& path);
  /// For a close. It succeeds only if the data is on disk, under `path`.
  [[nodiscard]] Result<> commit(const io::File& file, const Draft& draft,
                                const std::string& path) const;

  [[nodiscard]] Result<> make_directory(const std::string& path, mode_t mode,
                                        bool with_parents) const;
  [[nodiscard]] Result<> rename(const std::string& from, const std::string& to,
                                bool may_replace) const;
  /// Also removes an empty directory.
  [[nodiscard]] Result<> remove(const std::string& path) const;
  [[nodiscard]] Result<> remove_directory(const std::string& path) const;
  [[nodiscard]] Result<> change_mode(const std::string& path, mode_t mode) const;

 private:
  /// Fails unless `path` leads to the file or directory that is open as `fd`.
  [[nodiscard]] Result<> check_name(int fd, const std::string& path) const;
  [[nodiscard]] Result<Place> place_of(const std::string& path, bool makes_parents) const;
  /// Gives the mode of the file that is there.
  [[nodiscard]] Result<std::optional<mode_t>> check_target(const std::string& path,
                                                           const xroot::OpenOptions& options) const;

  const Export& served_;
};

}  // namespace nrs::server
