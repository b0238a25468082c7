#pragma once

#include <string>

#include <nrs/server/server.hpp>

namespace nrs::tools {

/// Applies a TOML file to `options`. An error names the file, the line and the key.
Result<> apply_config_file(const std::string& path, server::Options& options);

}  // namespace nrs::tools
