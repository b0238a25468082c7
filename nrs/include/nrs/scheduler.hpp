#pragma once

#include <cstddef>
#include <memory>

#include <nrs/device.hpp>
#include <nrs/policy.hpp>
#include <nrs/request.hpp>

namespace nrs {

/// Holds the backlog of one device and hands the device just enough to stay busy, in the order of
/// a policy. It has no lock: threads that share a device share a mutex.
///
/// After each enqueue() or complete(), call next() until it returns no request. With the built-in
/// policies every call takes O(log n) or better and allocates nothing in steady state.
class Scheduler {
 public:
  /// Throws std::invalid_argument for a bad config or profile.
  explicit Scheduler(const PolicyConfig& config = {}, const DeviceProfile& profile = {},
                     const PolicyRegistry& registry = {});
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;
  ~Scheduler() = default;

  /// `request` must be idle.
  void enqueue(Request& request, Time now);

  /// A request that is returned is in flight: start it, and call complete() when it ends.
  [[nodiscard]] Decision next(Time now);

  /// `request` must be in flight. Call this whether it succeeded or failed.
  void complete(Request& request, Time now);

  /// Withdraws a queued request. For any other it does nothing and returns false.
  bool cancel(Request& request);

  [[nodiscard]] std::size_t queued() const { return queued_; }
  [[nodiscard]] const DeviceModel& device() const { return device_; }

 private:
  DeviceModel device_;
  std::unique_ptr<Policy> policy_;
  std::size_t queued_ = 0;
};

}  // namespace nrs
