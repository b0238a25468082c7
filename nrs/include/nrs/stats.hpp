#pragma once

#include <array>
#include <cstdint>
#include <string>

#include <nrs/request.hpp>

namespace nrs {

/// What one class has got while one policy was in force.
struct ClassStats {
  static constexpr std::size_t kWaitBuckets = 32;

  std::string policy;
  std::string name;

  std::uint64_t queued = 0;  ///< at present; the rest are totals
  std::uint64_t dispatched = 0;
  std::uint64_t merged = 0;  ///< dispatched on the end of another request
  std::uint64_t cancelled = 0;
  std::uint64_t late = 0;  ///< completed after their service limit
  std::uint64_t bytes = 0;
  Duration device_time{};  ///< of the requests that have ended
  Duration wait_time{};    ///< from arrival to dispatch
  /// Bucket i counts the waits under 2^i microseconds that fit no earlier one. The last has the
  /// rest.
  std::array<std::uint64_t, kWaitBuckets> waits{};
};

}  // namespace nrs
