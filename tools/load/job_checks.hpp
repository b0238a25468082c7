#pragma once

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Once all options are applied: settles those that depend on others, and checks the whole.
Result<> complete(Job& job);

}  // namespace nrs::load
