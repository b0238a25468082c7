#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <fmt/core.h>

namespace nrs::server {

enum class Level : std::uint8_t { kInfo, kWarning, kError };

/// The line is escaped, so that no text from a client can forge another. Each format has its own
/// LogLimiter, so that a flood of one kind hides no other.
void write_log(Level level, fmt::string_view format, fmt::format_args arguments);

template <class... Args>
void log(Level level, fmt::format_string<Args...> format, Args&&... args) {
  write_log(level, format, fmt::make_format_args(args...));
}

// The sink. Each program or plug-in that links the log defines these two.
bool is_logged(Level level);
void emit_log_line(Level level, const std::string& line);

/// How many lines the limiters have left out.
std::uint64_t suppressed_log_lines();

}  // namespace nrs::server
