#pragma once

#include "tools/bench/mixes.hpp"
#include "tools/bench/steps.hpp"
#include "tools/bench/target.hpp"
#include "tools/common/report/html_page.hpp"

namespace nrs::bench {

/// What one user of a mix has got.
struct UserFigures {
  /// In bytes a second.
  double bandwidth = 0;
  report::Histogram latency_ns{};
  /// MB/s by the second, ramp time included.
  std::vector<report::Point> timeline{};
};

struct MixFigures {
  std::vector<UserFigures> users;
  /// The kernel has counted fewer reads of a device than the jobs have made.
  bool is_cached = false;
  /// The jobs and their target have kept the processors busy.
  bool is_processor_bound = false;
};

/// One step.
Result<MixFigures> run_mix(Steps& steps, const Plan& plan, const Mix& mix, Target& target);

}  // namespace nrs::bench
