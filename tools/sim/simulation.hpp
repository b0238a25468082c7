#pragma once

#include <functional>

#include "tools/sim/run_stats.hpp"

namespace nrs::sim {

/// A run without a duration that has not finished by then is cut off.
constexpr Duration kLongestRun = 24h;

struct Progress {
  Duration elapsed{};
  std::size_t clients_finished = 0;
  std::size_t clients = 0;
};

/// The same setup gives the same tally. `on_progress` is called many times a second.
Tally simulate(const Setup& setup, const std::function<void(const Progress&)>& on_progress = {});

}  // namespace nrs::sim
