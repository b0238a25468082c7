#pragma once

#include <string>

#include "tools/src/nrsd/settings.hpp"

namespace nrs::tools {

// These apply a TOML file of settings. An error names the file, the line and the key.

Result<> apply_config_file(const std::string& path, ServeConfig& config);
Result<> apply_config_file(const std::string& path, RedirectConfig& config);

}  // namespace nrs::tools
