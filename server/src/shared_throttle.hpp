#pragma once

#include <mutex>

#include <nrs/throttle.hpp>

#include "io/src/loop.hpp"

namespace nrs::server {

/// The hard limit of one class, which all loops draw on.
class SharedThrottle {
 public:
  explicit SharedThrottle(const RateLimit& limit) : throttle_(limit) {}

  /// Books the work, and returns how long it must wait.
  Duration reserve(std::uint32_t bytes, std::uint32_t requests) {
    const std::lock_guard lock(mutex_);
    const Time now = io::Clock::now();
    return throttle_.reserve(bytes, requests, now) - now;
  }

  void refund(std::uint32_t bytes, std::uint32_t requests) {
    const std::lock_guard lock(mutex_);
    throttle_.refund(bytes, requests);
  }

 private:
  std::mutex mutex_;
  Throttle throttle_;
};

}  // namespace nrs::server
