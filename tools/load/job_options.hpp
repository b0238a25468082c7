#pragma once

#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

enum class OptionStatus : std::uint8_t { kApplied, kSkipped };

/// Applies one option; a switch that stands alone has an empty value. It skips those that cannot
/// change the workload here, and refuses all others that it does not support.
Result<OptionStatus> apply_option(Job& job, std::string_view name, std::string_view value);

/// Whether the option can stand without a value.
bool is_switch(std::string_view name);

/// The first name of each option that it applies.
std::vector<std::string_view> option_names();

}  // namespace nrs::load
