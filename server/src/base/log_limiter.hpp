#pragma once

#include <algorithm>
#include <optional>

#include <nrs/request.hpp>

namespace nrs::server {

/// Lets through a burst of lines, and then one a second.
class LogLimiter {
 public:
  static constexpr int kBurst = 100;
  static constexpr std::chrono::seconds kInterval{1};

  /// If the line may be written: how many were left out since the last.
  std::optional<std::uint64_t> admit(Time now) {
    if (paid_until_ > now + (kBurst - 1) * kInterval) {
      ++left_out_;
      return std::nullopt;
    }
    paid_until_ = std::max(paid_until_, now) + kInterval;
    return std::exchange(left_out_, 0);
  }

 private:
  Time paid_until_ = Time::min();
  std::uint64_t left_out_ = 0;
};

}  // namespace nrs::server
