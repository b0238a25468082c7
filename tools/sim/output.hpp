// The three forms of the results. Each takes a tally for every run of the scenario.
#pragma once

#include "tools/sim/run_stats.hpp"

namespace nrs::sim {

std::string to_text(const Scenario& scenario, const std::vector<Tally>& tallies);
std::string to_json(const Scenario& scenario, const std::vector<Tally>& tallies);
std::string to_html(const Scenario& scenario, const std::vector<Tally>& tallies);

}  // namespace nrs::sim
