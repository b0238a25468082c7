#pragma once

#include <algorithm>
#include <array>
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

  // Each of the rest is derived from the above if it is zero.

  Duration write_positioning{};
  double write_bytes_per_second = 0;
  /// The device time of a sync, beyond that of the data that it writes.
  Duration sync{};
  /// The device time of long requests that must be in flight to keep all of the device busy.
  Duration window{};

  bool operator==(const DeviceProfile&) const = default;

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
  [[nodiscard]] Duration seek_cost(Direction direction = Direction::kRead) const {
    return costs_of(direction).seek;
  }

  [[nodiscard]] Duration transfer_cost(std::uint32_t bytes,
                                       Direction direction = Direction::kRead) const {
    return Duration(static_cast<Duration::rep>(bytes * costs_of(direction).nanoseconds_per_byte));
  }

  /// What a request costs if it continues the one before it.
  [[nodiscard]] Duration transfer_cost(const Request& request) const {
    if (request.own_cost <= Duration::zero()) {
      return transfer_cost(request.length, request.direction);
    }
    return std::min<Duration>(request.own_cost, std::chrono::hours(1));
  }

  /// What it costs besides, if it does not.
  [[nodiscard]] Duration start_cost(const Request& request) const {
    if (request.own_cost > Duration::zero()) return {};
    return request.is_sync ? sync_cost_ : seek_cost(request.direction);
  }

  [[nodiscard]] bool needs_seek(const Request& request) const {
    return request.is_sync || request.offset != head_offset_ || request.object != head_object_;
  }

  /// The device time that `request` takes if it is the next to be dispatched.
  [[nodiscard]] Duration cost(const Request& request) const {
    return transfer_cost(request) + (needs_seek(request) ? start_cost(request) : Duration::zero());
  }

  /// The profile's window, whether it is stated or derived.
  [[nodiscard]] Duration window() const { return window_; }
  /// How long each of so many `streams` should keep the device, so that its seek hardly counts.
  [[nodiscard]] Duration turn(std::size_t streams) const;

  /// The cost of all that is dispatched and not yet complete.
  [[nodiscard]] Duration busy() const { return active_cost_ + stalled_cost_; }
  /// Requests that were merged count as one.
  [[nodiscard]] std::size_t in_flight() const { return active_ + stalled_; }
  /// Those that have been in flight for so long that nothing should wait for them.
  [[nodiscard]] std::size_t stalled() const { return stalled_; }
  /// The others, and their cost.
  [[nodiscard]] std::size_t active() const { return active_; }
  [[nodiscard]] Duration active_cost() const { return active_cost_; }

 private:
  friend class Scheduler;
  friend class Window;

  struct Costs {
    Duration seek{};
    double nanoseconds_per_byte = 0;
  };

  [[nodiscard]] const Costs& costs_of(Direction direction) const {
    return costs_[static_cast<std::size_t>(direction)];
  }
  void set_profile(const DeviceProfile& profile);

  DeviceProfile profile_;
  std::array<Costs, 2> costs_;
  Duration sync_cost_{};
  Duration window_{};

  std::uint64_t head_object_ = 0;
  std::uint64_t head_offset_ = UINT64_MAX;
  Duration active_cost_{};
  Duration stalled_cost_{};
  std::size_t active_ = 0;
  std::size_t stalled_ = 0;
};

}  // namespace nrs
