#pragma once

#include <deque>
#include <string>

#include <nrs/request.hpp>

namespace nrs::load {

/// Tells when a rate has settled, from the latest of its samples.
class SteadyState {
 public:
  struct Criterion {
    /// As it was written, such as "iops_slope:0.1%". Empty if there is none.
    std::string text{};
    bool is_of_iops = true;
    /// The slope of the samples is limited, and not their distance from the mean.
    bool is_of_slope = false;
    bool is_percent = false;
    double limit = 0;
    Duration duration{};
    Duration ramp_time{};
    Duration interval = std::chrono::seconds(1);

    [[nodiscard]] bool is_set() const { return !text.empty() && duration.count() > 0; }
    bool operator==(const Criterion&) const = default;
  };

  struct Sample {
    double iops = 0;
    double bandwidth = 0;
  };

  explicit SteadyState(const Criterion& criterion) : criterion_(&criterion) {}

  void add(Sample sample);

  [[nodiscard]] bool is_attained() const;
  [[nodiscard]] const std::deque<Sample>& samples() const { return samples_; }
  [[nodiscard]] Sample mean() const;
  /// For each second.
  [[nodiscard]] double slope() const;
  [[nodiscard]] double max_deviation() const;
  /// What is compared with the limit.
  [[nodiscard]] double measure() const;

 private:
  [[nodiscard]] double value_of(const Sample& sample) const {
    return criterion_->is_of_iops ? sample.iops : sample.bandwidth;
  }
  [[nodiscard]] std::size_t window() const {
    return static_cast<std::size_t>(criterion_->duration / criterion_->interval);
  }

  const Criterion* criterion_;
  std::deque<Sample> samples_;
};

}  // namespace nrs::load
