#pragma once

#include <functional>

#include "tools/sim/run_stats.hpp"

namespace nrs::sim {

/// A run without a duration that has not finished by then is cut off.
constexpr Duration kLongestRun = 24h;

struct RunProgress {
  Duration elapsed{};
  std::size_t clients_finished = 0;
  std::size_t clients = 0;
};

/// The same setup gives the same statistics. `on_progress` is called many times a second.
RunStats simulate(const RunSetup& setup,
                  const std::function<void(const RunProgress&)>& on_progress = {});

}  // namespace nrs::sim
