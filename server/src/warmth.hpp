// A trial read that misses the page cache makes recent kernels start the I/O, past the scheduler.
// So a file is tried only while it is *warm*: its latest reads have all been hits.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

namespace nrs::server {

/// The files that were warm lately, among those whose residency the kernel hides. One may be
/// forgotten at any time. Any thread may call.
class WarmFiles {
 public:
  /// `object` is that of an io::File.
  [[nodiscard]] bool contains(std::uint64_t object) { return slot_of(object) == object + 1; }
  void add(std::uint64_t object) { slot_of(object) = object + 1; }
  void remove(std::uint64_t object) {
    std::uint64_t expected = object + 1;
    slot_of(object).compare_exchange_strong(expected, 0);
  }

 private:
  std::atomic<std::uint64_t>& slot_of(std::uint64_t object) {
    return slots_[object % slots_.size()];
  }

  std::array<std::atomic<std::uint64_t>, 65'521> slots_{};
};

class Warmth {
 public:
  Warmth() = default;
  /// For a file that cannot be asked about. Each of its reads waits for a turn until it is warm, so
  /// that takes only one hit, and outlasts a close.
  Warmth(WarmFiles& shared, std::uint64_t object)
      : shared_(&shared), object_(object), hits_(shared.contains(object) ? 1 : 0), needed_(1) {}

  [[nodiscard]] bool is_warm() const { return hits_ == needed_; }

  void count_hit() {
    if (!is_warm() && ++hits_ == needed_ && shared_ != nullptr) shared_->add(object_);
  }
  void count_miss() {
    if (is_warm() && shared_ != nullptr) shared_->remove(object_);
    hits_ = 0;
  }
  /// Each makes the next one rarer.
  void count_failed_trial() {
    if (!is_warm()) return;
    count_miss();
    needed_ = std::min(2 * needed_, kMostHitsNeeded);
  }

 private:
  static constexpr unsigned kMostHitsNeeded = 1024;

  WarmFiles* shared_ = nullptr;
  std::uint64_t object_ = 0;
  unsigned hits_ = 0;
  unsigned needed_ = 8;
};

}  // namespace nrs::server
