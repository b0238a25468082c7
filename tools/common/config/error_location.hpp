// Some faults show only when all the settings are put together, by code that knows no files.
#pragma once

#include "tools/common/config/keys.hpp"

namespace nrs::tools {

/// `error` is what `attempt` gives for the TOML in `text`. This puts before it the place of the key
/// that causes it, if leaving out one key after another shows which that is.
Error blame(const Error& error, const std::string& text, const std::string& path,
            const std::function<Result<>(const toml::table&)>& attempt);

}  // namespace nrs::tools
