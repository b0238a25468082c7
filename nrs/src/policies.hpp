#pragma once

#include <memory>

#include <nrs/policy.hpp>

namespace nrs {

/// Whether the device's units seek, and so serve the nearest request first.
inline bool is_rotating(const DeviceModel& device) {
  return device.profile().positioning >= std::chrono::milliseconds(1);
}

/// Whether seeks are so slow, and so surely serial, that avoiding one is worth some idle time.
/// Two counts as one, because a deep queue makes a single disk seem faster than it is.
inline bool is_single_head(const DeviceModel& device) {
  return device.profile().parallelism <= 2 && device.seek_cost() >= std::chrono::milliseconds(1);
}

std::unique_ptr<Policy> make_fcfs(const PolicyContext& context);
std::unique_ptr<Policy> make_frr(const PolicyContext& context);
std::unique_ptr<Policy> make_greedy(const PolicyContext& context);
std::unique_ptr<Policy> make_timeslice(const PolicyContext& context);

}  // namespace nrs
