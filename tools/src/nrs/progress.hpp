#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "tools/src/status_line.hpp"

namespace nrs::tools {

/// A line on standard error that shows how far a copy is. It is wiped when the copy ends.
class Progress {
 public:
  static constexpr std::chrono::milliseconds kInterval{100};

  /// Unless `shown`, it only keeps the time.
  Progress(std::uint64_t total, bool shown) : total_(total), line_(shown) {}

  void update(std::uint64_t done);
  [[nodiscard]] double seconds() const;

 private:
  using Clock = std::chrono::steady_clock;

  std::uint64_t total_;
  StatusLine line_;
  Clock::time_point started_ = Clock::now();
  Clock::time_point next_draw_ = started_;
};

}  // namespace nrs::tools
