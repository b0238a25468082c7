#pragma once

#include <algorithm>

#include <nrs/request.hpp>

#include "server/src/base/limits.hpp"

namespace nrs::server {

/// The bytes that each of so many `streams` must have queued to fill a turn, and the window after
/// it.
inline std::size_t queue_depth_for(const DeviceModel& device, std::size_t streams,
                                   Direction direction) {
  constexpr std::uint32_t kUnit = 256 << 10;
  const Duration unit_cost = std::max(device.transfer_cost(kUnit, direction), Duration(1));
  const auto units = static_cast<std::size_t>((device.turn(streams) + device.window()) / unit_cost);
  return std::clamp<std::size_t>(units * kUnit, 2 * kMaxDeviceRead, kMaxStreamDepth);
}

/// A reader's latest requests that have followed each other. They may come a little out of order,
/// and skip up to a quarter of the bytes.
class SequentialRun {
 public:
  /// A reader that stops has wasted at most this many times what it has used.
  static constexpr std::uint64_t kRampFactor = 4;

  void note(std::uint64_t offset, std::uint64_t length) {
    if (offset >= end_) {
      skipped_ += offset - end_;
    } else if (offset + length <= end_ && offset >= start_ && skipped_ >= length) {
      skipped_ -= length;
    } else if (offset + length <= end_ || offset < start_) {
      used_ = 0;
    }
    if (used_ == 0 || skipped_ > std::min(used_ / 3 + kMostOutOfOrder * length, kMaxStreamDepth)) {
      const std::uint64_t earlier = number_;
      *this = {};
      number_ = earlier + 1;
      start_ = offset;
    }
    end_ = std::max(end_, offset + length);
    speculation_ = kRampFactor * (used_ - std::min(used_, 3 * skipped_));
    used_ += length;
    // Old history counts for less and less.
    if (used_ > 2 * kMaxStreamDepth) {
      used_ /= 2;
      skipped_ /= 2;
    }
  }

  /// It changes when a new run begins.
  [[nodiscard]] std::uint64_t number() const { return number_; }
  [[nodiscard]] std::uint64_t start() const { return start_; }
  [[nodiscard]] std::uint64_t end() const { return end_; }
  [[nodiscard]] bool contains(std::uint64_t offset, std::uint64_t length) const {
    return offset >= start_ && offset + length <= end_;
  }
  /// How far the reader has asked, or can be expected to.
  [[nodiscard]] std::uint64_t horizon() const { return end_ + speculation_; }
  [[nodiscard]] bool is_speculating() const { return speculation_ > 0; }
  void forget_history() {
    used_ = 1;
    skipped_ = speculation_ = 0;
  }

  /// Lowered for a reader that is too slow to use what is read ahead for it.
  std::size_t most_ahead = kMaxStreamDepth;

 private:
  static constexpr std::uint64_t kMostOutOfOrder = 4;

  std::uint64_t number_ = 0;
  std::uint64_t start_ = 0;
  std::uint64_t end_ = 0;
  std::uint64_t used_ = 0;
  std::uint64_t skipped_ = 0;
  std::uint64_t speculation_ = 0;
};

}  // namespace nrs::server
