#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include <nrs/device.hpp>
#include <nrs/estimator.hpp>
#include <nrs/request.hpp>

namespace nrs {

/// The answer to "what next?": a request, a time to ask again, or neither.
struct Decision {
  Request* request = nullptr;
  /// Without a request: ask again at this time, or after the next enqueue() or complete().
  Time retry_at = Time::max();
};

/// An order of service. A Scheduler makes the calls, one at a time.
class Policy {
 public:
  Policy() = default;
  Policy(const Policy&) = delete;
  Policy& operator=(const Policy&) = delete;
  virtual ~Policy() = default;

  /// Holds `request` until next() returns it or cancel() names it.
  virtual void enqueue(Request& request, Time now) = 0;
  /// Gives up one request, which goes to the device at once. A policy that holds requests and
  /// returns none must name a time to retry, unless it has some in flight.
  virtual Decision next(Time now) = 0;
  /// Gives up the request that it would serve next, if that continues() `last`, which it has just
  /// given up. A policy without this never has its requests merged.
  virtual Request* next_merged(const Request& /*last*/, Time /*now*/) { return nullptr; }
  /// Gives up `request`, which the policy holds.
  virtual void cancel(Request& request) = 0;
  /// The device has finished a request that the policy gave up. A policy that has been replaced
  /// is destroyed at once, and hears of none.
  virtual void complete(Request& /*request*/, Time /*now*/) {}
  /// Comes before complete(), if the request has taken `excess` more device time than its cost.
  /// That is negative if it took less, or never used the device.
  virtual void correct_cost(const Request& /*request*/, Duration /*excess*/) {}
};

/// A group of clients with a share of the device.
struct ClassConfig {
  std::string name;
  /// A weight, relative to the other classes.
  std::uint32_t share = 1;
  /// The policy that orders the requests within the class.
  std::string policy = "frr";
};

struct PolicyConfig {
  std::string name = "frr";
  /// frr: the device time of one turn. Zero leaves it to DeviceModel::turn().
  Duration quantum{};
  /// frr: how much longer than in arrival order a request may wait before it is overdue.
  Duration deadline_slack = std::chrono::milliseconds(100);
  /// timeslice: the device time that is divided among the classes.
  Duration epoch = std::chrono::seconds(1);
  /// timeslice: a class gets no more than its slice in each epoch of real time, even if the device
  /// is then left idle.
  bool strict = false;
  /// Up to 64. Every policy counts them apart; timeslice gives them their shares. None means one
  /// class, named "default".
  std::vector<ClassConfig> classes{};
  /// The method behind Scheduler::expected_wait().
  Estimator::Method estimator = Estimator::Method::kAet;
  /// Zero means Scheduler::kMaxMergeBytes.
  std::uint32_t max_merge_bytes = 0;
  /// The requests to keep in flight, up to 4,096, for a daemon with that many threads. Zero leaves
  /// it to the device's profile.
  std::uint32_t fixed_window = 0;
  /// For a policy of your own, whose factory finds them in PolicyContext::config.
  std::map<std::string, std::string> settings{};
};

class PolicyRegistry;

/// What a policy is made from. Only `device` outlives the call to the factory.
struct PolicyContext {
  const PolicyConfig& config;
  const DeviceModel& device;
  const PolicyRegistry& registry;
};

/// Policies by name. A new registry knows fcfs, frr, greedy and timeslice.
class PolicyRegistry {
 public:
  /// Throws std::invalid_argument for a config it cannot work with.
  using Factory = std::function<std::unique_ptr<Policy>(const PolicyContext&)>;

  PolicyRegistry();

  /// Throws std::invalid_argument if the name is taken.
  void add(const std::string& name, Factory factory);

  /// Throws std::invalid_argument for an unknown name or a bad config.
  [[nodiscard]] std::unique_ptr<Policy> make(const PolicyConfig& config,
                                             const DeviceModel& device) const;

 private:
  std::map<std::string, Factory> factories_;
};

}  // namespace nrs
