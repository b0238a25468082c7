#pragma once

#include <span>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Creates the local files that the instances will read and that do not exist, large enough for
/// them all and full of random bytes. It never writes to anything that exists.
Result<> lay_out_missing_files(std::span<const JobInstance> instances);

}  // namespace nrs::load
