#pragma once

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// The `numjobs` copies of a job, each with the names of its files. `index` is the job's place in
/// the workload, so that no two copies share a seed.
Result<std::vector<JobInstance>> instances_of(const Job& job, std::size_t index);

/// Splits a list at its colons, but not at those that are escaped (`\:`) or belong to a URL.
std::vector<std::string> split_names(std::string_view list);

}  // namespace nrs::load
