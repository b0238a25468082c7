#pragma once

#include <sys/types.h>

#include <map>
#include <vector>

#include "io/src/file.hpp"
#include "server/src/base/identity.hpp"

namespace nrs::server {

/// What a client is told of a file or a directory. Times are in seconds since 1970.
struct FileStat {
  enum class Kind : std::uint8_t { kFile, kDirectory, kOther };

  /// A store does not say these.
  struct Ownership {
    std::int64_t changed = 0;
    std::int64_t accessed = 0;
    std::uint32_t mode = 0;
    std::string owner;
    std::string group;
  };

  std::uint64_t id = 0;
  std::uint64_t size = 0;
  Kind kind = Kind::kFile;
  bool is_readable = false;
  bool is_writable = false;
  bool is_executable = false;
  std::int64_t modified = 0;
  std::optional<Ownership> ownership{};
  /// Within the second of `modified`. A store does not say.
  std::chrono::nanoseconds modified_fraction{};

  [[nodiscard]] bool is_directory() const { return kind == Kind::kDirectory; }
};

/// How to open a file. By default it is only read.
struct OpenMode {
  bool modifies = false;
  bool creates = false;
  bool replaces = false;
  bool makes_parents = false;
  /// The file gets its name only when it is closed.
  bool persists_on_close = false;
  std::uint16_t permissions = 0;
  /// Set for a read-only open of an Export on a loop, which fails rather than wait for anything. It
  /// gets the descriptors that a thread must close, since each may be the last of a removed file.
  std::vector<io::UniqueFd>* from_cache = nullptr;
};

/// Tells a file from any other that has had its name, even one that reuses its inode number.
struct FileId {
  std::uint64_t device = 0;
  std::uint64_t inode = 0;
  std::chrono::nanoseconds created{};  ///< zero if the file system does not say

  bool operator==(const FileId&) const = default;
};

/// Makes the changes to an open file last. Its io::File must outlive it. Every call may block.
class WritableFile {
 public:
  virtual ~WritableFile() = default;

  /// Puts the data on disk, and the name too if it has one.
  virtual Result<> sync() = 0;
  /// Just before commit(): the checksums, by type, of `size` bytes that were written in order.
  virtual void offer_checksums(std::uint64_t /*size*/,
                               const std::map<std::string, std::string>& /*sums*/) {}
  /// For a close. It succeeds only if the data is on disk, under the path that was opened.
  virtual Result<> commit() = 0;
  virtual Result<> truncate(std::int64_t size) = 0;

  FileId id{};
  /// It has no name until commit().
  bool is_unnamed = false;
};

/// Holds files: a directory, or a Storage. Paths are those of a RequestTarget. `who` is null when
/// the server asks for itself; a client's rights have been checked already. A change is on disk
/// when its call returns. Every call may block; any thread may call.
class Backend {
 public:
  struct Entry {
    std::string name;
    FileStat stat{};
    /// Set by a DirectoryReader, if it is asked to and one is stored.
    std::optional<std::string> checksum{};
  };
  /// Gives the entries of a directory one by one, and then nothing.
  using Cursor = std::function<Result<std::optional<Entry>>()>;

  struct Opened {
    io::File file;
    /// Null unless the mode modifies.
    std::unique_ptr<WritableFile> writable{};
    /// Set if the open has found it out anyway.
    std::optional<FileStat> stat{};
  };

  virtual ~Backend() = default;

  [[nodiscard]] virtual Result<Opened> open(const Identity* who, const std::string& path,
                                            const OpenMode& mode) const = 0;
  [[nodiscard]] virtual Result<FileStat> stat(const Identity* who,
                                              const std::string& path) const = 0;
  [[nodiscard]] virtual Result<FileStat> stat(const io::File& file) const = 0;
  [[nodiscard]] virtual Result<Cursor> list(const Identity* who, const std::string& path,
                                            bool with_stats) const = 0;

  [[nodiscard]] virtual Result<> make_directory(const Identity* who, const std::string& path,
                                                mode_t mode, bool with_parents) const = 0;
  [[nodiscard]] virtual Result<> rename(const Identity* who, const std::string& from,
                                        const std::string& to, bool may_replace) const = 0;
  /// Also removes an empty directory.
  [[nodiscard]] virtual Result<> remove(const Identity* who, const std::string& path) const = 0;
  [[nodiscard]] virtual Result<> remove_directory(const Identity* who,
                                                  const std::string& path) const = 0;
  [[nodiscard]] virtual Result<> change_mode(const std::string& path, mode_t mode) const = 0;
};

}  // namespace nrs::server
