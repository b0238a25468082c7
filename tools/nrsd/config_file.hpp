#pragma once

#include <string>

#include "tools/common/config/keys.hpp"
#include "tools/nrsd/settings.hpp"

namespace nrs::tools {

// These apply the file at `path`. An error names the file, the line and the key.
Result<> apply_config(const toml::table& root, const std::string& path, ServeConfig& config);
Result<> apply_config(const toml::table& root, const std::string& path, RedirectConfig& config);

}  // namespace nrs::tools
