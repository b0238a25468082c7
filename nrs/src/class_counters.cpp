#include "nrs/src/class_counters.hpp"

namespace nrs {

ClassCounters ClassCounters::reopened(const std::string& policy,
                                      const std::vector<ClassConfig>& classes) const {
  ClassCounters counters;
  std::vector<ClassStats> earlier = rows_;
  for (ClassStats& row : earlier) row.queued = 0;
  for (const ClassConfig& each : classes) {
    const auto found = std::ranges::find_if(earlier, [&](const ClassStats& row) {
      return row.policy == policy && row.name == each.name;
    });
    counters.rows_.push_back(found != earlier.end() ? *found : ClassStats{policy, each.name});
    if (found != earlier.end()) earlier.erase(found);
  }
  counters.in_force_ = static_cast<std::uint16_t>(classes.size());
  earlier.resize(std::min(earlier.size(), kMaxRows - classes.size()));
  counters.rows_.insert(counters.rows_.end(), earlier.begin(), earlier.end());
  return counters;
}

std::uint16_t ClassCounters::id_of(const std::string& name) const {
  for (std::uint16_t id = 0; id < in_force_; ++id) {
    if (rows_[id].name == name) return id;
  }
  return 0;
}

}  // namespace nrs
