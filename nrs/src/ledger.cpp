#include "nrs/src/ledger.hpp"

namespace nrs {

Ledger Ledger::reopened(const std::string& policy, const std::vector<ClassConfig>& classes) const {
  Ledger ledger;
  std::vector<ClassStats> earlier = rows_;
  for (ClassStats& row : earlier) row.queued = 0;
  for (const ClassConfig& each : classes) {
    const auto found = std::ranges::find_if(earlier, [&](const ClassStats& row) {
      return row.policy == policy && row.name == each.name;
    });
    ledger.rows_.push_back(found != earlier.end() ? *found : ClassStats{policy, each.name});
    if (found != earlier.end()) earlier.erase(found);
  }
  ledger.in_force_ = static_cast<std::uint16_t>(classes.size());
  earlier.resize(std::min(earlier.size(), kMaxRows - classes.size()));
  ledger.rows_.insert(ledger.rows_.end(), earlier.begin(), earlier.end());
  return ledger;
}

std::uint16_t Ledger::id_of(const std::string& name) const {
  for (std::uint16_t id = 0; id < in_force_; ++id) {
    if (rows_[id].name == name) return id;
  }
  return 0;
}

}  // namespace nrs
