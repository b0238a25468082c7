#include "server/src/log.hpp"

#include <array>

#include <spdlog/spdlog.h>

#include "io/src/text.hpp"

namespace nrs::server {

void write_log(Level level, std::string_view message) {
  constexpr std::array kLevels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  spdlog::log(kLevels[static_cast<std::size_t>(level)], io::printable(message));
}

}  // namespace nrs::server
