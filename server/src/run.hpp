#pragma once

#include <algorithm>

#include <nrs/device.hpp>

#include "server/src/limits.hpp"

namespace nrs::server {

/// How much to read in one run, so that the seek before it hardly counts.
inline std::size_t efficient_run_of(const DeviceModel& device) {
  constexpr double kSeeksToHide = 10;
  const double seek_seconds = std::chrono::duration<double>(device.seek_cost()).count();
  return static_cast<std::size_t>(kSeeksToHide * seek_seconds * device.profile().bytes_per_second);
}

/// A reader's latest pieces of one length that followed each other, and how far to read past them.
struct Run {
  /// The reach grows with the run, so a reader that stops has wasted this many times what it used.
  static constexpr std::size_t kRampFactor = 4;

  std::int64_t end = 0;
  std::int32_t piece_length = 0;
  std::size_t earlier_bytes = 0;

  void note(std::int64_t offset, std::int32_t length) {
    const bool continues = offset == end && length == piece_length;
    *this = {offset + length, length,
             continues ? earlier_bytes + static_cast<std::size_t>(length) : 0};
  }

  /// The bytes that should be read ahead, given how many are, and how many the reader itself has
  /// `claimed`. Zero if nothing should be added yet.
  [[nodiscard]] std::size_t reach(std::size_t efficient_run, std::size_t ahead,
                                  std::size_t claimed) const {
    const std::size_t all =
        std::min({kRampFactor * earlier_bytes, efficient_run, kReadAheadCredit});
    // Refilling half at a time gives the scheduler small pieces to merge.
    return 2 * ahead + claimed >= all ? 0 : all - claimed;
  }
};

}  // namespace nrs::server
