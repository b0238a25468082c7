#include <stdexcept>

#include <fmt/core.h>

#include <nrs/policy.hpp>

#include "nrs/src/policies.hpp"

namespace nrs {

PolicyRegistry::PolicyRegistry()
    : factories_{{"fcfs", make_fcfs},
                 {"frr", make_frr},
                 {"greedy", make_greedy},
                 {"timeslice", make_timeslice}} {}

void PolicyRegistry::add(const std::string& name, Factory factory) {
  if (!factories_.emplace(name, std::move(factory)).second) {
    throw std::invalid_argument(fmt::format("there is already a policy named '{}'", name));
  }
}

std::unique_ptr<Policy> PolicyRegistry::make(const PolicyConfig& config,
                                             const DeviceModel& device) const {
  if (const auto found = factories_.find(config.name); found != factories_.end()) {
    return found->second({config, device, *this});
  }
  std::string known;
  for (const auto& [name, factory] : factories_) known += (known.empty() ? "" : ", ") + name;
  throw std::invalid_argument(
      fmt::format("unknown policy '{}'; the policies are {}", config.name, known));
}

}  // namespace nrs
