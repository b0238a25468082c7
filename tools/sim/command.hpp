#pragma once

#include "tools/common/program.hpp"

namespace nrs::sim {

/// nrs sim.
tools::Command command();

}  // namespace nrs::sim
