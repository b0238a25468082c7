// The window: how much may be in flight at a device.
//
// Long requests need enough bytes in flight to cover every unit of an array, and to ride out the
// seek that each unit makes at the start of a turn. Short ones need depth, because a drive takes
// the nearest request that it holds. So a request fills a part of the window for its bytes and a
// part for its seek, and the window is full when the parts add up to 1.
//
// When a long run ends, the window empties down to the first request of the next. A disk that held
// several would start with the nearest, which may be the last, and then seek back for each other
// one.
//
// A request that does not return would keep its part for ever. So time is cut into periods, and
// what is still in flight from the period before last is *stalled*, and no longer counts.
#pragma once

#include <algorithm>
#include <utility>

#include <nrs/device.hpp>

#include "nrs/src/policies.hpp"

namespace nrs {

/// The window of a device that takes `latency` for one long request when it has nothing else to do.
/// That includes a seek only if other units could work meanwhile.
inline Duration window_for(Duration latency) {
  // One latency's worth only just covers all units, and only if the requests spread evenly.
  constexpr int kLatencies = 3;
  // For the reaction of a busy daemon to a completion.
  constexpr std::chrono::milliseconds kReactionTime{4};
  return std::min<Duration>(kLatencies * latency + kReactionTime, std::chrono::seconds(60));
}

class Window {
 public:
  static constexpr std::uint32_t kLongRequest = 1 << 20;
  static constexpr std::size_t kMaxInFlight = 256;
  /// With this many, the device is taken to have hung, and gets no more.
  static constexpr std::size_t kMaxStalled = 256;
  static constexpr std::size_t kMaxFixed = 4096;

  explicit Window(DeviceModel& device) : device_(device) {}

  /// Call when the device's profile has changed.
  void resize();
  /// Unless it is 0, the window has so many requests, stalled ones included.
  void fix(std::size_t requests) { fixed_ = requests; }

  /// A request with this service limit has arrived. It would have to wait for all that is in
  /// flight.
  void make_room_for(Duration service_limit, Time now);

  /// Call before has_room().
  void advance(Time now) {
    if (now >= period_ends_) start_period(now);
  }
  /// When advance() may next find a stalled request.
  [[nodiscard]] Time period_ends() const {
    return device_.active_ > 0 ? period_ends_ : Time::max();
  }

  [[nodiscard]] bool has_room() {
    if (fixed_ > 0) return device_.in_flight() < fixed_;
    if (device_.stalled_ >= kMaxStalled) return false;
    // One request in service and one behind it, so the device never waits for the daemon.
    if (device_.active_ < 2) {
      is_changing_runs_ = false;
      return true;
    }
    if (is_changing_runs_) return false;
    // Below one latency an array would be left idle, its costs would rise, and even less would fit.
    return young_.load + old_.load < 1 &&
           device_.active_cost_ < std::max(most_busy_, device_.window_ / 2) &&
           device_.active_ < kMaxInFlight;
  }

  /// `request` has its cost, of which `transfer` is a part. It is `first` unless it is merged onto
  /// another.
  void add(Request& request, Duration transfer, bool is_first) {
    request.load_ = static_cast<float>(transfer.count()) * load_per_nanosecond_ +
                    (request.sought_ ? load_per_seek_ : 0);
    request.period_ = period_;
    // A single disk also gains nothing from having the requests of two objects at once.
    const bool sweeps_on =
        device_.profile_.parallelism == 1 && request.object == device_.head_object_;
    if (request.sought_ && !sweeps_on && std::exchange(run_, {}) >= long_run()) {
      is_changing_runs_ = is_rotating(device_) && device_.active_ > 0;
    }
    run_ += sweeps_on ? request.cost_ : transfer;
    young_ = {young_.load + request.load_, young_.cost + request.cost_,
              young_.count + (is_first ? 1 : 0)};
    device_.active_cost_ += request.cost_;
    device_.active_ += is_first ? 1 : 0;
  }

  [[nodiscard]] bool is_stalled(const Request& request) const {
    return period_ - request.period_ > 1;
  }

  void remove(const Request& request, bool is_first) {
    const std::size_t count = is_first ? 1 : 0;
    if (is_stalled(request)) {
      device_.stalled_ -= count;
      device_.stalled_cost_ -= request.cost_;
      return;
    }
    InFlight& part = request.period_ == period_ ? young_ : old_;
    part = {part.load - request.load_, part.cost - request.cost_, part.count - count};
    device_.active_cost_ -= request.cost_;
    device_.active_ -= count;
  }

 private:
  struct InFlight {
    double load = 0;
    Duration cost{};
    std::size_t count = 0;
  };

  [[nodiscard]] Duration long_run() const {
    constexpr int kSeeks = 3;
    return std::max(device_.window_, kSeeks * device_.seek_cost());
  }
  void start_period(Time now);

  DeviceModel& device_;
  std::size_t fixed_ = 0;
  float load_per_nanosecond_ = 0;
  float load_per_seek_ = 0;

  std::uint32_t period_ = 0;
  Time period_ends_ = Time::min();
  InFlight young_;  // dispatched in this period
  InFlight old_;    // and in the one before

  Duration run_{};  // the transfers since the last seek
  bool is_changing_runs_ = false;

  Duration most_busy_ = Duration::max();
  Time most_busy_ends_ = Time::min();
};

}  // namespace nrs
