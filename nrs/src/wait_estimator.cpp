#include "nrs/src/wait_estimator.hpp"

#include <algorithm>

#include "nrs/src/classes.hpp"

namespace nrs {
namespace {

constexpr std::chrono::hours kLongestWait{24};

}  // namespace

WaitEstimator WaitEstimator::reopened(const PolicyConfig& config) const {
  const bool has_shares = config.name == "timeslice";
  WaitEstimator waits;
  waits.method_ = config.estimator;
  waits.is_one_queue_ = config.name == "fcfs";
  waits.is_strict_ = has_shares && config.strict;
  for (const ClassConfig& each : classes_of(config)) {
    const auto earlier = std::ranges::find(classes_, each.name, &Class::name);
    waits.classes_.push_back({each.name, has_shares ? each.share : 1.0,
                              earlier != classes_.end() ? earlier->estimator : Estimator()});
  }
  waits.count_ = waits.classes_.size();
  return waits;
}

std::size_t WaitEstimator::backlog(std::size_t id, const ClassCounters& counters) const {
  return counters.rows()[id].queued + classes_[id].in_flight;
}

Duration WaitEstimator::alone(std::size_t id, const ClassCounters& counters, Time now) const {
  const std::size_t count = backlog(id, counters);
  Duration wait = classes_[id].estimator.estimate(method_, now, count);
  if (wait > Duration::zero() || count == 0 || method_ != Estimator::Method::kAet) return wait;
  // It has not been served yet, so its requests are taken to be like the others'.
  for (const Class& other : classes_) {
    wait = std::max(wait, other.estimator.estimate(method_, now, count));
  }
  return wait;
}

Duration WaitEstimator::of_all(const ClassCounters& counters, Time now) const {
  Duration all{};
  for (std::size_t id = 0; id < classes_.size(); ++id) {
    const Duration own = alone(id, counters, now);
    all = method_ == Estimator::Method::kAet ? all + own : std::max(all, own);
  }
  return std::min<Duration>(all, kLongestWait);
}

// The other methods go by the waits that the class has had, in which its share shows already.
Duration WaitEstimator::of_class(std::uint16_t class_id, const ClassCounters& counters,
                                 Time now) const {
  if (is_one_queue_) return of_all(counters, now);
  const std::size_t own = class_id < classes_.size() ? class_id : 0;
  const Duration wait = alone(own, counters, now);
  if (method_ != Estimator::Method::kAet || classes_.size() == 1) return wait;

  // Meanwhile each other class gets time in proportion to its share, as far as it has work.
  using Nanoseconds = std::chrono::duration<double, std::nano>;
  Nanoseconds all = wait;
  for (std::size_t id = 0; id < classes_.size(); ++id) {
    if (id == own || (!is_strict_ && backlog(id, counters) == 0)) continue;
    const Nanoseconds due = wait * (classes_[id].share / classes_[own].share);
    all += is_strict_ ? due : std::min<Nanoseconds>(due, alone(id, counters, now));
  }
  return std::chrono::round<Duration>(std::min<Nanoseconds>(all, kLongestWait));
}

}  // namespace nrs
