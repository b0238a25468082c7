#pragma once

#include <cstdint>

#include <nrs/request.hpp>
#include <nrs/throttle.hpp>

namespace nrs {

/// How one tenant is treated at one device. A tenant needs no config to be treated fairly.
struct TenantConfig {
  static constexpr std::uint32_t kMaxWeight = 10'000;

  /// Under frr, a tenant with twice the weight gets twice the device time.
  std::uint32_t weight = 1;
  /// Under any policy, its requests stay queued until this allows them.
  RateLimit limit{};
};

/// What one tenant has got from one device.
struct TenantStats {
  std::uint64_t tenant = 0;
  std::uint64_t queued = 0;     ///< at present
  std::uint64_t in_flight = 0;  ///< at present; the rest are totals
  std::uint64_t dispatched = 0;
  std::uint64_t bytes = 0;
  Duration device_time{};  ///< of the requests that have ended
  Duration wait_time{};    ///< from arrival to dispatch
};

}  // namespace nrs
