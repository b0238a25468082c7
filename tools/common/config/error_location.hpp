// Finds the line behind an error from a check of all settings together, which knows no lines.
#pragma once

#include "tools/common/config/keys.hpp"

namespace nrs::tools {

/// `error` is what `attempt` gives for the TOML in `text`. This puts before it the place of the key
/// that causes it, if leaving out one key after another shows which that is.
Error locate_config_error(const Error& error, const std::string& text, const std::string& path,
                          const std::function<Result<>(const toml::table&)>& attempt);

}  // namespace nrs::tools
