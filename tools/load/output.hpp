// The three forms of the results. Each takes an outcome for every clone, in order.
#pragma once

#include <string>

#include "tools/load/job_stats.hpp"

namespace nrs::load {

/// A clone each, but one for each group that has group_reporting.
inline std::vector<Outcome> as_reported(const std::vector<Outcome>& outcomes) {
  return merge_runs(outcomes, [](const Outcome& first, const Outcome& next) {
    return first.group == next.group && first.job->group_reporting && next.job->group_reporting;
  });
}

std::string to_text(const std::vector<Outcome>& outcomes);
std::string to_json(const std::vector<Outcome>& outcomes);
std::string to_html(const std::vector<Outcome>& outcomes);

}  // namespace nrs::load
