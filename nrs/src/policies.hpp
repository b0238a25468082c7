#pragma once

#include <memory>

#include <nrs/policy.hpp>

namespace nrs {

std::unique_ptr<Policy> make_fcfs(const PolicyContext& context);
std::unique_ptr<Policy> make_frr(const PolicyContext& context);
std::unique_ptr<Policy> make_greedy(const PolicyContext& context);
std::unique_ptr<Policy> make_timeslice(const PolicyContext& context);

}  // namespace nrs
