#pragma once

#include <string>
#include <vector>

namespace nrs::report {

/// The first is the head.
using Rows = std::vector<std::vector<std::string>>;

/// For a terminal. The first column is for names, and the others for numbers.
std::string aligned(Rows rows);

}  // namespace nrs::report
