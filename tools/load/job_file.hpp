#pragma once

#include <string>
#include <vector>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

struct Workload {
  std::vector<Job> jobs;
  /// What was skipped, for the user.
  std::vector<std::string> notes;
};

/// Reads the arguments of `nrs load`: job files, and options as flags. Flags before the first
/// --name apply to every job, over what its file says; each --name begins a job of its own.
Result<Workload> read_workload(const std::vector<std::string>& arguments);

}  // namespace nrs::load
