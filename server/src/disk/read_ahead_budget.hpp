#pragma once

#include <algorithm>
#include <atomic>
#include <cassert>
#include <cstddef>

namespace nrs::server {

/// The bytes that have been read ahead and not yet used, in buffers or in the page cache. Any
/// thread may call.
class ReadAheadBudget {
 public:
  explicit ReadAheadBudget(std::size_t total) : total_(total) {}

  ~ReadAheadBudget() { assert(taken_ == 0 && streams == 0); }

  /// Takes `bytes` for a stream that has `held` already. Past half of the budget a stream gets only
  /// its share, and the last quarter is for what a reader is waiting for.
  bool take(std::size_t bytes, std::size_t held, bool is_awaited) {
    const std::size_t taken = taken_.fetch_add(bytes) + bytes;
    const bool is_within_share = held + bytes <= total_ / std::max<std::size_t>(streams, 1);
    const std::size_t quarters = is_within_share ? 3 : 2;
    if (taken <= (is_awaited ? total_ : total_ / 4 * quarters)) return true;
    taken_ -= bytes;
    return false;
  }
  void give_back(std::size_t bytes) {
    assert(taken_ >= bytes);
    taken_ -= bytes;
  }

  [[nodiscard]] std::size_t taken() const { return taken_; }
  [[nodiscard]] bool is_spent() const { return taken_ >= total_ / 4 * 3; }

  std::atomic<std::size_t> streams = 0;

 private:
  std::size_t total_;
  std::atomic<std::size_t> taken_ = 0;
};

}  // namespace nrs::server
