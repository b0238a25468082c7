#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <memory>

#include <nrs/io/result.hpp>

#include "io/src/loop.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {

/// The kind of file system that a descriptor is on.
struct FileSystem {
  /// It may block.
  static FileSystem of(int fd);

  /// Whether it has an open file's size and attributes in memory, and asks no server or daemon.
  [[nodiscard]] bool is_local() const;
  /// Whether the next read of the file would write its access time, which may wait for the device.
  [[nodiscard]] bool is_access_time_due(const struct stat& about) const;

  long type = 0;
  bool keeps_access_times = true;
};

/// A regular file or a block device that is open, and what it takes to read it without
/// blocking a loop. Making and destroying one may block.
class File {
 public:
  enum class Cache : std::uint8_t {
    kNone,   ///< O_DIRECT, or a file system that cannot answer from memory without waiting
    kPages,  ///< the page cache may hold any part
    kWhole,  ///< tmpfs: there is no device
  };
  enum class Residency : std::uint8_t { kInMemory, kOnDevice, kUnknown };

  /// Stands in for the kernel, where a file has no descriptor.
  class Source {
   public:
    virtual ~Source() = default;
    /// Where the data comes from; empty if that is not known.
    [[nodiscard]] virtual std::string origin() const = 0;
    /// Must not block. `done` gets what pread() would give, or a negative errno, on any thread.
    virtual void read(std::uint64_t offset, std::span<char> into,
                      std::function<void(int)> done) = 0;
    /// Likewise, but `done` gets 0 once all of `bytes` is written.
    virtual void write(std::uint64_t offset, std::string_view bytes,
                       std::function<void(int)> done) = 0;
  };

  /// It changes whenever the file is written, renamed or removed.
  struct Version {
    std::uint64_t size = 0;
    std::chrono::nanoseconds modified{};
    std::chrono::nanoseconds changed{};
    std::uint32_t links = 0;

    bool operator==(const Version&) const = default;
    /// Whether the file has not been written or truncated between the two.
    [[nodiscard]] bool has_same_data(const Version& other) const {
      return size == other.size && modified == other.modified;
    }
  };

  /// It is on device 0, and nothing of it is cached.
  static File of_source(std::shared_ptr<Source> source, std::uint64_t size, std::uint64_t object);
  /// With `direct` it bypasses the page cache, where the file system can.
  static Result<File> adopt(UniqueFd fd, bool direct);
  /// The same, for a caller that has asked already. On a local file system this does not block.
  static Result<File> adopt(UniqueFd fd, const struct stat& about, FileSystem system, bool direct);

  /// The same file, for reading with O_DIRECT; null if that cannot be had. It may block.
  [[nodiscard]] std::unique_ptr<const File> reopen_direct() const;

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] FileRef ref() const { return {fd(), device_}; }
  [[nodiscard]] Source* source() const { return source_.get(); }
  /// From what the kernel has in memory, so it does not block. For a Source, only the size.
  [[nodiscard]] Version version() const;
  /// The size alone, which costs less.
  [[nodiscard]] std::uint64_t current_size() const;
  /// Whether a change is under way that version() may not show yet: XFS clears the rest of a page
  /// before it lowers the size. It does not block.
  [[nodiscard]] bool is_locked() const;
  /// The size when it was opened.
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] dev_t device() const { return device_; }
  /// Tells it from the other files on its disk. Partitions do not share their inode numbers.
  [[nodiscard]] std::uint64_t object() const { return object_of(device_, inode_); }
  static std::uint64_t object_of(dev_t device, std::uint64_t inode) {
    return inode ^ (device << 44U);
  }
  /// What the offset and size of a read must be a multiple of. Above 1 only with O_DIRECT.
  [[nodiscard]] std::uint32_t alignment() const { return alignment_; }
  [[nodiscard]] Cache cache() const { return cache_; }
  /// Whether reads are known to come through the page cache, and so to end at current_size().
  [[nodiscard]] bool copies_from_pages() const;
  /// The mode for a read that may have to wait for the device.
  [[nodiscard]] ReadMode waiting_mode() const { return waiting_mode_; }

  /// Whether it had been left unchanged for a while when it was opened.
  [[nodiscard]] bool is_settled() const { return is_settled_; }
  /// Whether it had holes when it was opened. Those are read without the device.
  [[nodiscard]] bool is_sparse() const { return is_sparse_; }
  /// Whether the page cache may hold parts of it, and the kernel will not say which.
  [[nodiscard]] bool hides_residency() const {
    return cache_ == Cache::kPages && !mapping_ && !counts_pages_;
  }

  /// Whether all of a range can be read at once. Unlike a trial read, asking starts no I/O.
  [[nodiscard]] Residency residency(std::uint64_t offset, std::uint32_t length) const;

 private:
  struct Unmap {
    std::uint64_t size;
    void operator()(char* address) const;
  };

  File() = default;
  void map();

  UniqueFd fd_;
  std::shared_ptr<Source> source_;
  std::uint64_t size_ = 0;
  dev_t device_ = 0;
  std::uint64_t inode_ = 0;
  std::uint32_t alignment_ = 1;
  bool is_settled_ = false;
  bool is_sparse_ = false;
  bool counts_pages_ = false;  // in place of a mapping
  FileSystem system_;
  Cache cache_ = Cache::kNone;
  ReadMode waiting_mode_ = ReadMode::kWaitInWorker;
  std::unique_ptr<char, Unmap> mapping_;  // for mincore() alone: it cannot be read
};

/// The size of a block device, which stat() does not give.
Result<std::uint64_t> block_device_size(int fd);

std::uint32_t page_size();

/// How much of a range waits in the page cache to be written. Only Linux 6.5 and later tell. It
/// does not block.
std::optional<std::uint64_t> dirty_bytes(int fd, std::uint64_t offset, std::uint64_t length);

/// Writes all of `bytes` at the descriptor's position. It may block.
Result<> write_all(int fd, std::string_view bytes, std::string_view subject);

/// Gives the error that closing `fd` would, and leaves it open. NFS and FUSE report a lost write
/// only then. It may block.
Result<> check_close(int fd, std::string_view subject);

/// A new, hidden name for a file that is on its way in or out, such as `.nrs-0123456789abcdef.new`.
std::string hidden_name(std::string_view suffix);

/// For the calls that take only a path.
inline std::string path_of_descriptor(int fd) {
  return std::string("/proc/self/fd/").append(std::to_string(fd));
}

}  // namespace nrs::io
