#pragma once

#include <cstdint>

#include <nrs/request.hpp>

namespace nrs {

/// Zero means no limit.
struct RateLimit {
  double bytes_per_second = 0;
  double requests_per_second = 0;

  bool operator==(const RateLimit&) const = default;
};

/// A hard limit on a rate. It stands apart from the scheduler, in front of it, so that it can also
/// cover several devices and the reads that a cache answers. It has no lock.
///
/// In any span of time it lets through the rate for that span and 100 ms more, and one request.
class Throttle {
 public:
  /// Throws std::invalid_argument for a rate that is neither 0 nor at least 0.01.
  explicit Throttle(const RateLimit& limit);

  /// Books some work behind all that is booked, and returns when it may start: `now` or later.
  [[nodiscard]] Time reserve(std::uint32_t bytes, std::uint32_t requests, Time now);
  /// Takes back a booking whose work will not start. Later bookings keep their times, so for as
  /// long as they last, new ones may fall beside them; the average stays within the rate.
  void refund(std::uint32_t bytes, std::uint32_t requests);

 private:
  struct Rate {
    double per_second = 0;
    Time paid_until = Time::min();

    [[nodiscard]] Duration cost(std::uint32_t amount) const;
  };

  Rate bytes_;
  Rate requests_;
};

}  // namespace nrs
