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
  Progress(std::size_t files, bool shown);

  /// `wanted` counts the files that have been opened so far.
  void update(std::size_t files_ended, std::uint64_t received, std::uint64_t wanted) const;
  [[nodiscard]] double seconds() const;

 private:
  using Clock = std::chrono::steady_clock;

  std::size_t files_;
  StatusLine line_;
  Clock::time_point started_ = Clock::now();
};

}  // namespace nrs::tools
