#pragma once

#include <cstdint>

#include <nrs/device.hpp>

namespace nrs {

/// Learns a device's profile from its completions.
///
/// The time that a busy device takes from one completion to the next is fitted, by least squares,
/// as a cost for a seek plus a cost for each byte. Parallelism cannot be seen without using it, so
/// now and then the learner tries twice or half as much, and keeps what the device does better
/// with.
class Learner {
 public:
  struct Completion {
    Duration work;  ///< since the last completion, or since the device became busy
    std::uint64_t bytes;
    bool sought;
    bool backlogged;  ///< more requests were waiting
  };

  /// Returns whether profile() has changed.
  bool observe(const Completion& completion) {
    const auto bytes = static_cast<double>(completion.bytes);
    const auto work = static_cast<double>(completion.work.count());
    if (completion.sought) {
      round_.sums.seeks += 1;
      round_.sums.seek_bytes += bytes;
      round_.sums.seek_work += work;
    }
    round_.sums.square_bytes += bytes * bytes;
    round_.sums.byte_work += bytes * work;
    round_.bytes += bytes;
    round_.work += completion.work;
    round_.backlogged &= completion.backlogged;
    if (++round_.count < kRoundCount || round_.work < kRoundWork) return false;
    end_round();
    return true;
  }

  [[nodiscard]] DeviceProfile profile() const;

 private:
  // Enough for the noise in single completions to cancel.
  static constexpr std::uint64_t kRoundCount = 16;
  static constexpr Duration kRoundWork = std::chrono::milliseconds(50);

  /// The terms of the normal equations. Times are in nanoseconds.
  struct Sums {
    double seeks = 0;
    double seek_bytes = 0;
    double square_bytes = 0;
    double seek_work = 0;
    double byte_work = 0;
  };

  struct Round {
    Sums sums;
    double bytes = 0;
    Duration work{};
    std::uint64_t count = 0;
    bool backlogged = true;
  };

  struct Trial {
    std::uint32_t parallelism = 0;  // zero when there is none
    int rounds = 0;
    double predicted = 0;
    double measured = 0;
  };

  void end_round();
  void fit(const Sums& latest);
  void continue_trial(const Round& round);

  // Until it knows better: flash, with few enough requests in flight that a disk is not swamped.
  double seek_time_ = 100e3;
  double byte_time_ = 1;
  std::uint32_t parallelism_ = 1;

  Round round_;
  Sums history_;
  Trial trial_;
  int rounds_to_trial_ = 8;
  bool try_more_ = true;
};

}  // namespace nrs
