#pragma once

#include <algorithm>
#include <bit>
#include <vector>

#include <nrs/policy.hpp>
#include <nrs/stats.hpp>

namespace nrs {

/// A scheduler's stats. The rows of the classes in force come first, by class id.
class ClassCounters {
 public:
  static constexpr std::size_t kMaxRows = 1024;

  /// These counters with other classes in force, and nothing queued. Earlier rows carry on.
  [[nodiscard]] ClassCounters reopened(const std::string& policy,
                                       const std::vector<ClassConfig>& classes) const;

  /// The id in force for the class named `name`; 0 if there is none.
  [[nodiscard]] std::uint16_t id_of(const std::string& name) const;

  ClassStats& row(std::uint16_t class_id) { return rows_[class_id < in_force_ ? class_id : 0]; }
  [[nodiscard]] const std::vector<ClassStats>& rows() const { return rows_; }

  void count_dispatch(const Request& request, Time now) {
    ClassStats& stats = row(request.class_id);
    const Duration wait = now - request.arrival();
    --stats.queued;
    ++stats.dispatched;
    stats.bytes += request.length;
    stats.wait_time += wait;
    const std::size_t bucket = std::bit_width(static_cast<std::uint64_t>(wait.count()) / 1000);
    ++stats.waits[std::min(bucket, ClassStats::kWaitBuckets - 1)];
  }

 private:
  std::vector<ClassStats> rows_;
  std::uint16_t in_force_ = 0;
};

}  // namespace nrs
