#pragma once

#include "tools/src/program.hpp"

namespace nrs::sim {

/// nrs sim.
tools::Command command();

}  // namespace nrs::sim
