#include "tools/load/depth_search.hpp"

namespace nrs::load {

DepthSearch::Step DepthSearch::count(Time issued, Time now) {
  if (!window_began_) window_began_ = issued;
  // It has waited in a queue of another depth.
  if (issued < *window_began_) return Step::kGoOn;
  count_in_window(issued, now);
  const bool is_met = is_window_met();
  const bool is_decided = !is_met && target_.percentile == 100;
  // The first requests of a window are ahead of most others, so it takes two rounds of the queue.
  const bool is_over = now - *window_began_ >= target_.window && requests_ >= 2ULL * depth_;
  if (!is_decided && !is_over) return Step::kGoOn;
  window_began_ = now;
  requests_ = late_ = 0;
  return is_met ? on_met() : on_missed();
}

void DepthSearch::count_in_window(Time issued, Time now) {
  ++requests_;
  if (now - issued > target_.target) ++late_;
}

bool DepthSearch::is_window_met() const {
  return 100 * static_cast<double>(requests_ - late_) >=
         target_.percentile * static_cast<double>(requests_);
}

DepthSearch::Step DepthSearch::on_met() {
  // With latency_run, a deeper queue is tried again after so many windows.
  constexpr unsigned kPatience = 3;
  deepest_met_ = depth_;
  if (target_.run && settled_windows_ >= kPatience && too_deep_ <= most_) ++too_deep_;
  const std::uint32_t next =
      too_deep_ > most_ ? std::min(2 * depth_, most_) : (depth_ + too_deep_) / 2;
  settled_windows_ = next == depth_ ? settled_windows_ + 1 : 0;
  depth_ = next;
  if (target_.run || settled_windows_ == 0) return Step::kGoOn;
  return settled_windows_ == 1 ? Step::kConfirm : Step::kFound;
}

DepthSearch::Step DepthSearch::on_missed() {
  settled_windows_ = 0;
  has_missed_ = true;
  if (depth_ == 1) {
    return target_.run && target_.percentile < 100 ? Step::kGoOn : Step::kUnreachable;
  }
  too_deep_ = depth_;
  deepest_met_ = std::min(deepest_met_, depth_ - 1);
  depth_ = std::max((deepest_met_ + too_deep_) / 2, 1U);
  return Step::kGoOn;
}

}  // namespace nrs::load
