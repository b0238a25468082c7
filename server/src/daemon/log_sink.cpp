// A server and a redirector log to spdlog's default logger.

#include <array>
#include <string>

#include <spdlog/spdlog.h>

#include "server/src/base/log.hpp"

namespace nrs::server {
namespace {

spdlog::level::level_enum severity_of(Level level) {
  constexpr std::array kLevels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  return kLevels[static_cast<std::size_t>(level)];
}

}  // namespace

bool is_logged(Level level) { return spdlog::should_log(severity_of(level)); }

void emit_log_line(Level level, const std::string& line) { spdlog::log(severity_of(level), line); }

}  // namespace nrs::server
