#pragma once

#include <string>

#include "io/src/json.hpp"
#include "tools/admin/settings.hpp"
#include "tools/common/config/keys.hpp"

namespace nrs::tools {

// These apply the file at `path`. An error names the file, the line and the key.
Result<> apply_config(const toml::table& root, const std::string& path, ServeConfig& config,
                      std::span<const Setting<ServeConfig>> settings);
Result<> apply_config(const toml::table& root, const std::string& path, RedirectConfig& config,
                      std::span<const Setting<RedirectConfig>> settings);

/// The answer to a reload. It logs and lists the keys that have changed and need a restart.
Json reload_answer(const toml::table& at_start, const toml::table& now);

}  // namespace nrs::tools
