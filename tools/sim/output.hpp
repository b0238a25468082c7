// The three forms of the results. Each takes the statistics of every run of the scenario.
#pragma once

#include "tools/sim/run_stats.hpp"

namespace nrs::sim {

std::string to_text(const Scenario& scenario, const std::vector<RunStats>& results);
std::string to_json(const Scenario& scenario, const std::vector<RunStats>& results);
std::string to_html(const Scenario& scenario, const std::vector<RunStats>& results);

}  // namespace nrs::sim
