#pragma once

#include <memory>

#include <nrs/policy.hpp>

namespace nrs {

/// Whether seeks are so slow, and so surely serial, that avoiding one is worth some idle time.
/// Two counts as one, because learning a disk's profile tries that now and then.
inline bool is_single_head(const DeviceModel& device) {
  return device.profile().parallelism <= 2 && device.seek_cost() >= std::chrono::milliseconds(1);
}

std::unique_ptr<Policy> make_fcfs(const PolicyContext& context);
std::unique_ptr<Policy> make_frr(const PolicyContext& context);
std::unique_ptr<Policy> make_greedy(const PolicyContext& context);
std::unique_ptr<Policy> make_timeslice(const PolicyContext& context);

}  // namespace nrs
