// Keeps the checksums of one directory's files, in attributes and in memory, and never gives one
// that a change has outdated.
//
// Only ctime shows every change, but setting an attribute changes it too. So a record of ours
// holds the size, the exact mtime, and when it was written, and is good while ctime is no later
// than that. Memory has the exact ctime of recent files. When this server changes a ctime and not
// the data, it writes the records again. A stock server's records are trusted as far as it would
// trust them itself, unless a later change can be seen.
//
// A stock server compares only the second of mtime. So a record is not "published", that is, given
// that second, until no write can fall into it any more.
#pragma once

#include <array>
#include <map>
#include <unordered_map>

#include "server/src/storage/checksum_attributes.hpp"
#include "server/src/storage/delayed_paths.hpp"
#include "server/src/storage/open_watcher.hpp"

namespace nrs::server {

/// Types are as io::Checksum spells them. A descriptor may be an O_PATH unless it is read or
/// written. Every call may block; any thread may call.
class ChecksumStore : io::NonMovable {
 public:
  /// In hexadecimal, by type.
  using Sums = std::map<std::string, std::string>;
  /// Gives an O_PATH descriptor.
  using FindFile = std::function<Result<io::UniqueFd>(const std::string& path)>;

  /// A regular file at one moment.
  struct Stamp {
    std::uint64_t id = 0;
    std::uint64_t size = 0;
    std::chrono::nanoseconds modified{};
    std::chrono::nanoseconds changed{};
    /// The ctime that it would have without what this store has done.
    std::chrono::nanoseconds changed_by_others{};
  };

  /// The start of summing a file.
  struct Reading {
    Stamp stamp;
    /// Whether any change from now on is sure to show.
    bool is_at_rest = false;
  };

  class Writer;

  /// It remembers up to `capacity` files. Unless it `writes_attributes`, it changes no file.
  ChecksumStore(std::size_t capacity, bool writes_attributes, FindFile find_file);

  std::optional<std::string> find(int fd, const std::string& type);
  /// The same, but it leaves no trace, so that a long listing displaces nothing.
  std::optional<std::string> peek(int fd, const std::string& type);

  /// Nothing unless it is a regular file.
  std::optional<Reading> begin_reading(int fd);
  /// Keeps the sum if that is safe. False if the file has changed, so that the sum is worthless.
  bool end_reading(int fd, const Reading& reading, const std::string& type, std::string hex);

  /// Makes a `change` that leaves the data alone, such as a rename, and keeps the checksums valid.
  /// `path` is the file's afterwards. errno is as `change` leaves it.
  void preserve(int fd, const std::string& path, const std::function<void()>& change);

 private:
  struct KnownFile {
    Stamp stamp;
    std::chrono::nanoseconds seen{};
    /// Records from up to then are older than a change that only ctime has shown.
    std::chrono::nanoseconds suspect_until = std::chrono::nanoseconds::min();
    /// Those that nrsd has computed.
    Sums sums{};

    [[nodiscard]] bool matches(const ChecksumRecord& record) const;
  };

  /// Held while a file is looked at or its attributes change.
  std::unique_lock<std::mutex> lock_file(int fd);
  std::optional<KnownFile> inspect(int fd);
  void remember(KnownFile file);
  void review_records(int fd, KnownFile& file) const;
  /// Gives whether a record has yet to be published.
  bool save(int fd, KnownFile file);
  void publish(const std::string& path);
  std::size_t writers_of(std::uint64_t id);

  std::size_t capacity_;
  bool writes_attributes_;
  FindFile find_file_;
  std::array<std::mutex, 251> file_mutexes_;
  std::mutex mutex_;
  // When the first is half the capacity, it becomes the second.
  std::unordered_map<std::uint64_t, KnownFile> recent_;
  std::unordered_map<std::uint64_t, KnownFile> older_;
  std::unordered_map<std::uint64_t, std::size_t> writers_;
  // These two are set if attributes are written.
  std::shared_ptr<OpenWatcher> watcher_;
  std::optional<DelayedPaths> unpublished_;
};

/// A file that this server has open for writing. It has no checksums meanwhile.
class ChecksumStore::Writer : io::NonMovable {
 public:
  enum class Kind : std::uint8_t { kExisting, kNew, kUnnamed };

  Writer(ChecksumStore& store, int fd, Kind kind);
  ~Writer();

  /// After the last write, and before the sync: `sums` are of the `size` bytes that were written.
  void seal(std::uint64_t size, Sums sums);
  /// The data is on disk, as `path`.
  void on_committed(const std::string& path);

 private:
  bool is_only_writer();
  void leave();

  ChecksumStore& store_;
  int fd_;
  Kind kind_;
  std::optional<std::uint64_t> counted_id_;
  std::optional<int> watch_;
  std::optional<KnownFile> sealed_;
};

}  // namespace nrs::server
