#pragma once

#include <cstdint>
#include <string_view>

#include <fmt/core.h>

namespace nrs::server {

enum class Level : std::uint8_t { kInfo, kWarning, kError };

/// Escapes `message`, so that no text from a client can forge a line.
void write_log(Level level, std::string_view message);

template <class... Args>
void log(Level level, fmt::format_string<Args...> format, Args&&... args) {
  write_log(level, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace nrs::server
