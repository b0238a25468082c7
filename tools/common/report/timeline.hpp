#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

namespace nrs::report {

/// Amounts over time, in a bounded number of steps: a step doubles whenever they run out.
class Timeline {
 public:
  static constexpr std::size_t kMaxSteps = 256;

  void add(std::chrono::nanoseconds time, std::uint64_t amount) {
    while (time >= step_ * kMaxSteps) coarsen();
    const auto index = static_cast<std::size_t>(time / step_);
    if (index >= amounts_.size()) amounts_.resize(index + 1);
    amounts_[index] += amount;
  }

  void merge(const Timeline& other) {
    while (step_ < other.step_) coarsen();
    for (std::size_t i = 0; i < other.amounts_.size(); ++i) {
      add(other.step_ * static_cast<std::int64_t>(i), other.amounts_[i]);
    }
  }

  [[nodiscard]] std::chrono::nanoseconds step() const { return step_; }
  [[nodiscard]] const std::vector<std::uint64_t>& amounts() const { return amounts_; }

 private:
  void coarsen() {
    std::vector<std::uint64_t> halved((amounts_.size() + 1) / 2);
    for (std::size_t i = 0; i < amounts_.size(); ++i) halved[i / 2] += amounts_[i];
    amounts_ = std::move(halved);
    step_ *= 2;
  }

  std::chrono::nanoseconds step_ = std::chrono::milliseconds(100);
  std::vector<std::uint64_t> amounts_;
};

}  // namespace nrs::report
