#pragma once

#include "tools/load/stonewall_group.hpp"

namespace nrs::load {

/// The instances of a workload's jobs, from each stonewall to the next.
using StonewallGroups = std::vector<std::vector<JobInstance>>;

/// Fails if the jobs do not fit together. They must outlive the result.
Result<StonewallGroups> plan(const std::vector<Job>& jobs);

struct RunOptions {
  /// Zero means one for each core.
  std::size_t threads = 0;
  /// SIGINT or SIGTERM ends the run in order, with its results, and a second one ends the program.
  bool takes_signals = true;
  EngineFactory engines = make_engine;
  /// Called every few milliseconds with the totals of the group that is running, and the time since
  /// the first group started.
  std::function<void(const StonewallGroup::Progress&, Duration)> on_progress{};
};

/// Creates the files that are missing, and runs the groups one after another until a job fails.
Result<std::vector<JobStats>> run_groups(const StonewallGroups& groups, const RunOptions& options);

}  // namespace nrs::load
