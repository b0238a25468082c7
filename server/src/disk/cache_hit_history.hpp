// A trial read that misses the page cache makes recent kernels start the I/O, past the scheduler.
// So a file is tried only while it is *warm*: its latest reads have all been hits.
#pragma once

#include <algorithm>
#include <cstdint>

#include "server/src/disk/recent_files.hpp"

namespace nrs::server {

class CacheHitHistory {
 public:
  CacheHitHistory() = default;
  /// For a file that cannot be asked about. Each of its reads waits for a turn until it is warm, so
  /// that takes only one hit, and outlasts a close.
  CacheHitHistory(RecentFiles& shared, std::uint64_t object)
      : shared_(&shared), object_(object), hits_(shared.contains(object) ? 1 : 0), needed_(1) {}

  [[nodiscard]] bool is_warm() const { return hits_ == needed_; }

  [[nodiscard]] bool has_missed() const { return has_missed_; }

  void count_hit() {
    has_missed_ = false;
    if (!is_warm() && ++hits_ == needed_ && shared_ != nullptr) shared_->add(object_);
  }
  void count_miss() {
    if (is_warm() && shared_ != nullptr) shared_->remove(object_);
    hits_ = 0;
    has_missed_ = true;
  }
  /// Each makes the next one rarer.
  void count_failed_trial() {
    if (!is_warm()) return;
    count_miss();
    needed_ = std::min(2 * needed_, kMostHitsNeeded);
  }

 private:
  static constexpr unsigned kMostHitsNeeded = 1024;

  RecentFiles* shared_ = nullptr;
  std::uint64_t object_ = 0;
  unsigned hits_ = 0;
  unsigned needed_ = 8;
  bool has_missed_ = false;
};

}  // namespace nrs::server
