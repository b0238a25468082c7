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

Progress::Progress(std::size_t files, bool shown) : files_(files), line_(shown) { update(0, 0, 0); }

double Progress::seconds() const {
  return std::chrono::duration<double>(Clock::now() - started_).count();
}

void Progress::update(std::size_t files_ended, std::uint64_t received, std::uint64_t wanted) const {
  const auto bytes = static_cast<double>(received);
  const auto total = static_cast<double>(wanted);
  // The sizes of files that are still to come are unknown, so several are measured by their count.
  const double part =
      files_ > 1 || wanted == 0
          ? static_cast<double>(files_ended) / static_cast<double>(std::max<std::size_t>(files_, 1))
          : std::min(bytes / total, 1.0);
  std::string line = fmt::format("{:3}% [{:{}}] {}", static_cast<int>(part * 100),
                                 std::string(static_cast<std::size_t>(part * kBarWidth), '='),
                                 kBarWidth, format_size(bytes));
  if (files_ > 1) {
    line += fmt::format(", {} of {} files", files_ended, files_);
  } else if (wanted > 0) {
    line += fmt::format(" of {}", format_size(total));
  }
  if (received > 0) line += fmt::format(", {}/s", format_size(bytes / seconds()));
  if (part > 0) line += fmt::format(", {}", format_time_left(seconds() * (1 - part) / part));
  line_.show(line);
}

}  // namespace nrs::tools
