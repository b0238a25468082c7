#pragma once

#include "tools/sim/run_stats.hpp"

namespace nrs::sim {

struct Figure {
  std::string name;
  std::string unit;
  /// None if the run had nothing of that kind.
  std::optional<double> value;
};

/// Those of the whole run, then those of each group as GROUP.FIGURE.
std::vector<Figure> figures_of(const RunSetup& setup, const RunStats& stats);
std::vector<std::string> figure_names(const RunSetup& setup);

}  // namespace nrs::sim
