#pragma once

#include <atomic>

#include "io/src/file.hpp"
#include "server/src/disk/recent_files.hpp"

namespace nrs::server {

/// Decides which large transfers stay out of the page cache, while a device has several. They would
/// push the hot files out, and filling the cache is most of the processor's work. Any thread may
/// call.
class CachePolicy {
 public:
  explicit CachePolicy(std::uint64_t large_size) : large_size_(large_size) {}

  /// For a file that begins to be read ahead. From its second reader on, it is cached.
  bool may_bypass(const io::File& file) {
    return file.cache() == io::File::Cache::kPages && !file.is_sparse() &&
           file.size() >= large_size_ && streamed_.add(file.object());
  }

  /// Whether to keep what an upload writes at `offset`, if it is one of so many `streams`. Where
  /// clients ask for a checksum after each upload, dropping it would double the device's work.
  [[nodiscard]] bool keeps_written(std::uint64_t offset, std::size_t streams) const {
    return streams < 2 || offset < large_size_ / streams ||
           io::Clock::now() < reads_back_until_.load(std::memory_order_relaxed);
  }

  void note_upload(const io::File& file) { uploaded_.add(file.object()); }
  void note_open_to_read(const io::File& file) {
    constexpr std::chrono::hours kMemory{1};
    if (!uploaded_.contains(file.object())) return;
    uploaded_.remove(file.object());
    reads_back_until_ = io::Clock::now() + kMemory;
  }

 private:
  std::uint64_t large_size_;
  RecentFiles streamed_;
  RecentFiles uploaded_;
  std::atomic<io::Clock::time_point> reads_back_until_{};
};

}  // namespace nrs::server
