#pragma once

#include <atomic>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Keeps one job instance to its `rate` and `rate_iops`, which also have a say in its mix.
class Pacer {
 public:
  Pacer(const Job& job, std::uint64_t seed) : job_(job), random_(seed) {}

  void start(Time at) { due_ = {at, at}; }
  [[nodiscard]] Direction choose_direction(Time now) const;
  /// When the next request may go. Time::min() if the direction has no rate.
  [[nodiscard]] Time due(Direction direction) const {
    return job_.io[direction].has_rate() ? due_[direction] : Time::min();
  }
  void count(Direction direction, std::uint64_t bytes);
  /// For time in which the job could not have made requests, and should not catch up on.
  void delay(Duration time) { due_ = {due_.read + time, due_.write + time}; }

 private:
  const Job& job_;
  io::Random random_;
  // One for each request, however long it waits, so that verify_only finds the same mix.
  double draw_ = random_.fraction();
  ByDirection<Time> due_;
};

/// Checks `rate_min` and `rate_iops_min` over each `rate_cycle`.
class RateFloor {
 public:
  explicit RateFloor(const Job& job) : job_(job) {}

  /// As in fio, the first two seconds do not count.
  void start(Time at) { cycle_began_ = at + std::chrono::seconds(2); }
  /// For time in which the job could not have made requests.
  void skip(Time from, Time to) {
    if (to > cycle_began_) cycle_began_ += to - std::max(from, cycle_began_);
  }
  /// For each request that has ended.
  Result<> count(Direction direction, std::uint64_t bytes, Time now);

 private:
  const Job& job_;
  Time cycle_began_;
  ByDirection<std::uint64_t> bytes_;
  ByDirection<std::uint64_t> requests_;
};

/// The jobs with one `flow_id`, which make requests in proportion to their `flow`. They may be on
/// different threads.
class Flow {
 public:
  void join(std::uint64_t weight) { weight_ += weight; }
  /// `requests` is how many it has counted.
  void leave(std::uint64_t weight, std::uint64_t requests) {
    requests_ -= requests;
    weight_ -= weight;
  }
  void count() { ++requests_; }

  [[nodiscard]] bool is_ahead(std::uint64_t weight, std::uint64_t requests) const {
    const double part = static_cast<double>(weight) / static_cast<double>(weight_);
    return static_cast<double>(requests) > part * static_cast<double>(requests_) + kSlack;
  }

 private:
  // A job that is ahead can only look again later, so it must be let to run for a while.
  static constexpr double kSlack = 16;

  std::atomic<std::uint64_t> weight_ = 0;
  std::atomic<std::uint64_t> requests_ = 0;
};

}  // namespace nrs::load
