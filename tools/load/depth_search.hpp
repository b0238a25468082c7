#pragma once

#include "tools/load/job.hpp"

namespace nrs::load {

/// fio's `latency_target`: finds the greatest depth at which enough requests meet the target. The
/// depth doubles until a window fails, and is then bisected. A last window confirms it.
class DepthSearch {
 public:
  enum class Step : std::uint8_t {
    kGoOn,
    kConfirm,  ///< the window that begins now is the one to report
    kFound,
    kUnreachable,
  };

  DepthSearch(const LatencyTarget& target, std::uint32_t most)
      : target_(target), most_(most), too_deep_(most + 1) {}

  [[nodiscard]] std::uint32_t depth() const { return depth_; }
  Step count(Time issued, Time now);
  /// Like count(), but it ends no window.
  void count_in_window(Time issued, Time now);
  /// Whether no window has met the target, and one has missed it or is missing it so far.
  [[nodiscard]] bool has_only_missed() const {
    return deepest_met_ == 0 && (has_missed_ || !is_window_met());
  }

 private:
  [[nodiscard]] bool is_window_met() const;
  Step on_met();
  Step on_missed();

  LatencyTarget target_;
  std::uint32_t most_;
  std::uint32_t depth_ = 1;
  std::uint32_t deepest_met_ = 0;
  std::uint32_t too_deep_;
  unsigned settled_windows_ = 0;
  bool has_missed_ = false;

  std::optional<Time> window_began_;
  std::uint64_t requests_ = 0;
  std::uint64_t late_ = 0;
};

}  // namespace nrs::load
