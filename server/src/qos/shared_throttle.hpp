#pragma once

#include <algorithm>
#include <memory>
#include <mutex>

#include <nrs/throttle.hpp>

#include "io/src/loop.hpp"

namespace nrs::server {

/// The hard limit of one class or one user, which all loops draw on.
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

/// The limits on one open file. Either may be null.
struct Throttles {
  explicit operator bool() const { return of_class || of_user; }
  bool operator==(const Throttles&) const = default;

  [[nodiscard]] Duration reserve(std::uint32_t bytes, std::uint32_t requests) const {
    return std::max(of_class ? of_class->reserve(bytes, requests) : Duration(),
                    of_user ? of_user->reserve(bytes, requests) : Duration());
  }

  void refund(std::uint32_t bytes, std::uint32_t requests) const {
    if (of_class) of_class->refund(bytes, requests);
    if (of_user) of_user->refund(bytes, requests);
  }

  std::shared_ptr<SharedThrottle> of_class;
  std::shared_ptr<SharedThrottle> of_user;
};

}  // namespace nrs::server
