#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include <nrs/device.hpp>
#include <nrs/policy.hpp>
#include <nrs/request.hpp>
#include <nrs/stats.hpp>
#include <nrs/tenant.hpp>

namespace nrs {

/// Holds the backlog of one device and hands the device just enough to stay busy, in the order of
/// a policy. It has no lock: threads that share a device share a mutex.
///
/// After each call that changes it, call next() until it returns no request. With the built-in
/// policies, enqueue(), next(), complete() and cancel() take O(log n) or better for each request
/// and allocate nothing in steady state.
class Scheduler {
 public:
  /// A merge stops growing once it has this many requests, or by default this many bytes.
  static constexpr std::size_t kMaxMergeBytes = 256 << 10;
  static constexpr std::size_t kMaxMergeCount = 256;
  /// Of the tenants that have no request and no config, so many of the latest are remembered.
  static constexpr std::size_t kMaxIdleTenants = 16'384;

  /// How a request has ended. Only those that are done teach the scheduler about the device.
  enum class Outcome : std::uint8_t {
    kDone,
    kFailed,     ///< or its time says nothing about the device; it is still charged
    kCancelled,  ///< it was never started, and is not charged
    kCached,     ///< it never reached the device, and is not charged
  };

  /// Without a profile it learns one from the completions.
  /// Throws std::invalid_argument for a bad config or profile.
  explicit Scheduler(const PolicyConfig& config = {},
                     const std::optional<DeviceProfile>& profile = {},
                     const PolicyRegistry& registry = {});
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;
  ~Scheduler();

  /// `request` must be idle.
  void enqueue(Request& request, Time now);

  /// A request that is returned is in flight, with any that are merged() onto it. Start them as one
  /// operation, and call complete() when that ends.
  [[nodiscard]] Decision next(Time now);

  /// For every request that next() returned, however it has ended. This completes those that are
  /// merged onto it too.
  void complete(Request& request, Time now);
  void complete(Request& request, Time now, Outcome outcome);

  /// Withdraws a queued request. For any other it does nothing and returns false.
  bool cancel(Request& request);

  /// Withdraws the oldest queued request, or returns null. This empties a scheduler at shutdown,
  /// even if its policy is holding requests back.
  Request* cancel_oldest();

  /// Puts a new policy in force and hands it the queued requests, in arrival order. Each keeps its
  /// arrival time and the name of its class, so its class_id may change; to 0 if the class is gone.
  /// Throws std::invalid_argument for a bad config or profile, and then changes nothing.
  void reconfigure(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                   Time now);

  /// It holds from the tenant's next request, and outlasts reconfigure(). The tenant is remembered
  /// until it is given the default config again. Throws std::invalid_argument for a bad config.
  void set_tenant(std::uint64_t tenant, const TenantConfig& config);

  /// How long a request that arrives now is likely to take, by the config's estimator.
  [[nodiscard]] Duration expected_wait(Time now) const;
  /// Likewise for one class. The backlog of the others counts only as far as it slows this one.
  [[nodiscard]] Duration expected_wait(Time now, std::uint16_t class_id) const;

  [[nodiscard]] std::size_t queued() const;
  [[nodiscard]] const DeviceModel& device() const;

  /// The classes in force, by class id, then those of earlier configs; 1,024 rows at most.
  /// The span holds until reconfigure().
  [[nodiscard]] std::span<const ClassStats> stats() const;
  /// All zeros for a tenant that is not remembered.
  [[nodiscard]] TenantStats tenant_stats(std::uint64_t tenant) const;
  /// Of all that are remembered, in no order.
  [[nodiscard]] std::vector<TenantStats> tenant_stats() const;
  /// Those that have a request queued or in flight.
  [[nodiscard]] std::size_t active_tenants() const;

 private:
  class Core;
  std::unique_ptr<Core> core_;
};

}  // namespace nrs
