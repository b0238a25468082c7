#pragma once

#include <cstddef>
#include <cstdint>

#include <nrs/request.hpp>

namespace nrs {

/// What a device can do. The defaults describe flash.
struct DeviceProfile {
  static constexpr std::uint32_t kMaxParallelism = 256;

  /// The wait before a request transfers, unless it starts where the one before it ended.
  Duration positioning = std::chrono::microseconds(100);
  double bytes_per_second = 2e9;
  /// How many requests the device positions at once: spindles, or flash channels.
  std::uint32_t parallelism = 32;

  static DeviceProfile flash() { return {}; }
  /// A RAID set of rotating disks that acts as one head.
  static DeviceProfile rotating() { return {std::chrono::milliseconds(2), 500e6, 1}; }
};

/// The scheduler's view of its device. It prices requests in device time.
class DeviceModel {
 public:
  /// Throws std::invalid_argument for a profile that no device can have.
  explicit DeviceModel(const DeviceProfile& profile) { set_profile(profile); }

  [[nodiscard]] const DeviceProfile& profile() const { return profile_; }

  /// The device time that one change of position takes.
  [[nodiscard]] Duration seek_cost() const { return seek_cost_; }

  [[nodiscard]] Duration transfer_cost(std::uint32_t bytes) const {
    return Duration(static_cast<Duration::rep>(bytes * nanoseconds_per_byte_));
  }

  [[nodiscard]] bool needs_seek(const Request& request) const {
    return request.offset != head_offset_ || request.object != head_object_;
  }

  /// The device time that `request` takes if it is the next to be dispatched.
  [[nodiscard]] Duration cost(const Request& request) const {
    return transfer_cost(request.length) + (needs_seek(request) ? seek_cost_ : Duration::zero());
  }

  /// The cost of all that is dispatched and not yet complete.
  [[nodiscard]] Duration busy() const { return busy_; }
  /// Requests that were merged count as one.
  [[nodiscard]] std::size_t in_flight() const { return in_flight_; }

 private:
  friend class Scheduler;

  void set_profile(const DeviceProfile& profile);

  DeviceProfile profile_;
  Duration seek_cost_{};
  double nanoseconds_per_byte_ = 0;

  std::uint64_t head_object_ = 0;
  std::uint64_t head_offset_ = UINT64_MAX;
  Duration busy_{};
  std::size_t in_flight_ = 0;
};

}  // namespace nrs
