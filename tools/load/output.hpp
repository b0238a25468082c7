// The three forms of the results. Each takes the statistics of every instance, in order.
#pragma once

#include <string>

#include "tools/load/job_stats.hpp"

namespace nrs::load {

/// A result for each instance, but one for each group that has group_reporting.
inline std::vector<JobStats> as_reported(const std::vector<JobStats>& results) {
  return merge_runs(results, [](const JobStats& first, const JobStats& next) {
    return first.group == next.group && first.job->group_reporting && next.job->group_reporting;
  });
}

/// A line for each of: errors that were let pass, the search for a depth, and the steady state.
std::string findings_of(const JobStats& stats, std::string_view prefix);

std::string to_text(const std::vector<JobStats>& results);
std::string to_json(const std::vector<JobStats>& results);
std::string to_html(const std::vector<JobStats>& results);

}  // namespace nrs::load
