#pragma once

#include <string>

namespace nrs::tools {

/// Such as "512 B" or "1.5 GiB".
std::string format_size(double bytes);

}  // namespace nrs::tools
