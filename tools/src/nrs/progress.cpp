#include "tools/src/nrs/progress.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "tools/src/units.hpp"

namespace nrs::tools {
namespace {

constexpr std::size_t kBarWidth = 20;

std::string format_time_left(double seconds) {
  const auto whole = static_cast<std::uint64_t>(std::min(seconds + 0.5, 1e9));
  return fmt::format("{}:{:02}:{:02} left", whole / 3600, whole / 60 % 60, whole % 60);
}

}  // namespace

double Progress::seconds() const {
  return std::chrono::duration<double>(Clock::now() - started_).count();
}

void Progress::update(std::uint64_t done) {
  if (Clock::now() < next_draw_) return;
  next_draw_ = Clock::now() + kInterval;
  const auto bytes = static_cast<double>(done);
  const auto total = static_cast<double>(total_);
  const double part = total_ == 0 ? 1 : bytes / total;
  std::string line = fmt::format("{:3}% [{:{}}] {} of {}", static_cast<int>(part * 100),
                                 std::string(static_cast<std::size_t>(part * kBarWidth), '='),
                                 kBarWidth, format_size(bytes), format_size(total));
  if (done > 0) {
    const double rate = bytes / seconds();
    line += fmt::format(", {}/s, {}", format_size(rate), format_time_left((total - bytes) / rate));
  }
  line_.show(line);
}

}  // namespace nrs::tools
