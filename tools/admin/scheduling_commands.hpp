#pragma once

#include <optional>

#include "io/src/json.hpp"
#include "tools/admin/managed_server.hpp"
#include "tools/admin/settings.hpp"

namespace nrs::tools {

/// Answers the commands of nrs ctl that ask about the scheduler or change it. `config` is the one
/// in force, and is kept so. Nothing for any other command.
std::optional<Result<Json>> answer_scheduling_command(const ManagedServer& server,
                                                      ServeConfig& config,
                                                      const std::vector<std::string>& words);

/// Logs a warning if `options` has shares that its policy ignores.
void warn_of_idle_shares(const server::Options& options);

}  // namespace nrs::tools
