#pragma once

#include <string>

#include <nrs/io/result.hpp>

#include "server/src/base/log.hpp"

namespace nrs::tools {

using server::Level;
using server::log;

/// Sends the log to standard error, through a thread of its own.
void start_logging(const std::string& level);
void set_log_level(const std::string& level);
/// For their number, or because standard error was slow.
std::uint64_t lost_log_lines();

}  // namespace nrs::tools
