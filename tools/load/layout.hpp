// Making and removing the files of jobs. Calls block.
#pragma once

#include <span>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Whether a local path leads below /dev, and not to /dev/shm. No file is made there, since a
/// mistyped device would become a file in memory.
bool is_device_path(const std::string& path);

/// Creates the files that the instances need and that do not exist, large enough for them all. It
/// never writes to anything that exists. On a server, it does so only for a job that changes files.
Result<> lay_out_missing_files(std::span<const JobInstance* const> instances);

/// Those of the instance's files that exist and are regular files.
Result<> remove_files(const JobInstance& instance);

}  // namespace nrs::load
