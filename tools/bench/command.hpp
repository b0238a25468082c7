#pragma once

#include "tools/common/program.hpp"

namespace nrs::bench {

/// `nrs bench`.
tools::Command command();

}  // namespace nrs::bench
