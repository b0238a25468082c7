#pragma once

#include <string>
#include <vector>

#include <nrs/policy.hpp>

#include "nrs/src/class_counters.hpp"

namespace nrs {

/// Foresees the wait of each class from its own backlog, and from its part of the device.
class WaitEstimator {
 public:
  /// These waits under another config. A class keeps its history by name; nothing is in flight.
  [[nodiscard]] WaitEstimator reopened(const PolicyConfig& config) const;

  void count_dispatch(const Request& first) { ++of(first.class_id).in_flight; }
  /// Gives how many the class had in flight, with this one.
  std::size_t count_completion(const Request& first) { return of(first.class_id).in_flight--; }
  Estimator& estimator(const Request& request) { return of(request.class_id).estimator; }

  /// Until all of the backlog is served.
  [[nodiscard]] Duration of_all(const ClassCounters& counters, Time now) const;
  [[nodiscard]] Duration of_class(std::uint16_t class_id, const ClassCounters& counters,
                                  Time now) const;

 private:
  struct Class {
    std::string name;
    double share = 1;
    Estimator estimator{};
    std::size_t in_flight = 0;
  };

  Class& of(std::uint16_t id) { return classes_[id < count_ ? id : 0]; }
  [[nodiscard]] std::size_t backlog(std::size_t id, const ClassCounters& counters) const;
  [[nodiscard]] Duration alone(std::size_t id, const ClassCounters& counters, Time now) const;

  std::vector<Class> classes_;
  std::size_t count_ = 0;  // its size, which would take a division

  Estimator::Method method_{};
  bool is_one_queue_ = false;
  bool is_strict_ = false;
};

}  // namespace nrs
