#include "server/src/base/log.hpp"

#include <array>
#include <atomic>
#include <map>
#include <mutex>

#include "io/src/text.hpp"
#include "server/src/base/log_limiter.hpp"

namespace nrs::server {
namespace {

// A pipe that has any room takes a whole line of this size.
constexpr std::size_t kMaxLogLine = 3900;

std::atomic<std::uint64_t> suppressed_lines = 0;

std::optional<std::uint64_t> admit_line(const char* format) {
  static std::mutex mutex;
  static std::map<const char*, LogLimiter> limiters;
  const std::lock_guard lock(mutex);
  return limiters[format].admit(std::chrono::steady_clock::now());
}

}  // namespace

void write_log(Level level, fmt::string_view format, fmt::format_args arguments) {
  if (!is_logged(level)) return;
  const std::optional<std::uint64_t> left_out = admit_line(format.data());
  if (!left_out) {
    ++suppressed_lines;
    return;
  }
  std::string line = io::printable(fmt::vformat(format, arguments));
  if (line.size() > kMaxLogLine) {
    line.replace(io::utf8_prefix(std::string_view(line).substr(0, kMaxLogLine)), line.size(),
                 "...");
  }
  if (*left_out > 0) line += fmt::format(" (after {} more like this)", *left_out);
  emit_log_line(level, line);
}

std::uint64_t suppressed_log_lines() { return suppressed_lines; }

}  // namespace nrs::server
