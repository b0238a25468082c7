#pragma once

#include <cstdint>
#include <optional>

#include <nrs/device.hpp>

#include "nrs/src/cost_filter.hpp"

namespace nrs {

/// Learns a device's profile from its completions.
///
/// What the device delivers gives the costs. The latency of a request that has the device to itself
/// gives the positioning time and the window, and the ratio of the two is the parallelism. While
/// the window is too small, costs come out high, so the same window holds more requests in the next
/// round; it stops growing when the device is full.
///
/// A busy device never has just one request, so now and then the learner asks for a *probe*: the
/// next request that seeks waits for the window to empty and goes alone, and so does the one after
/// it.
class Learner {
 public:
  struct Completion {
    Duration work;  ///< since the completion before it, or since its own dispatch
    std::uint64_t bytes;
    Direction direction;
    bool is_sync;
    bool sought;
    bool sought_far;
    bool was_alone;  ///< `work` is then its latency
  };

  /// Returns whether profile() has changed.
  bool observe(const Completion& completion, const DeviceModel& device, bool is_backlogged,
               Time now) {
    const bool writes = completion.direction == Direction::kWrite;
    const CostFilter::Term seek = writes ? CostFilter::kWriteSeek : CostFilter::kReadSeek;
    if (completion.sought) round_.amounts[completion.is_sync ? CostFilter::kSync : seek] += 1;
    round_.amounts[seek + 1] += static_cast<double>(completion.bytes);
    round_.work += completion.work;
    round_.is_backlogged |= is_backlogged;
    if (completion.was_alone) add_sample(completion);
    // A round covers all that was in flight when it began.
    if (++round_.count < std::max(kRoundCount, device.active()) || round_.work < kRoundWork) {
      return false;
    }
    end_round(now);
    return true;
  }

  /// Whether `request` should be the first of a probe. A lone stream never seeks, so in the end any
  /// request will do.
  [[nodiscard]] bool wants_probe(bool seeks, Time now) const {
    return now >= probe_due_ && (seeks || now - kLongestWaitForSeek >= probe_due_);
  }
  void begin_probe(Duration in_flight, Time now);
  /// Whether nothing should be dispatched while anything is in flight.
  [[nodiscard]] bool is_probing() const { return probes_left_ > 0; }
  /// For when the device does not empty, or a probe has taught nothing.
  void skip_probe() { probes_left_ = 0; }
  /// An urgent request has come. Only the first probes are worth delaying it for.
  void hurry() {
    if (probe_interval_ > std::chrono::seconds(3)) skip_probe();
  }

  [[nodiscard]] DeviceProfile profile() const;

 private:
  static constexpr std::uint64_t kShortestLong = 128 << 10;
  static constexpr Duration kLongestWaitForSeek = std::chrono::milliseconds(400);
  // Enough for the noise in single completions to cancel.
  static constexpr std::size_t kRoundCount = 8;
  static constexpr Duration kRoundWork = std::chrono::milliseconds(40);

  struct Round {
    CostFilter::Vector amounts{};
    Duration work{};
    std::size_t count = 0;
    bool is_backlogged = false;
  };

  /// The latest requests of one kind that had the device to themselves.
  class Samples {
   public:
    static constexpr std::size_t kCount = 5;

    void add(Duration latency, std::uint64_t bytes) {
      samples_[added_++ % kCount] = {latency, bytes};
    }
    [[nodiscard]] bool is_full() const { return added_ >= kCount; }
    /// A low one, since other work can only have added to it, and without the time that the whole
    /// device would need for the bytes. Zero if there is none.
    [[nodiscard]] Duration delay(double nanoseconds_per_byte) const;
    /// The time for a byte in the quickest, or `otherwise` if that is less.
    [[nodiscard]] double least_byte_time(double otherwise) const;

   private:
    std::array<std::pair<Duration, std::uint64_t>, kCount> samples_{};
    std::size_t added_ = 0;
  };

  /// What is known of reads, or of writes.
  struct Latencies {
    Samples after_seek;
    Samples in_place;  // long ones only
    bool is_seen = false;
  };

  void add_sample(const Completion& completion);
  void guess_seek(std::size_t direction);
  void end_round(Time now);
  void plan_probe(Time now);

  CostFilter costs_;
  std::array<Latencies, 2> latencies_;  // by Direction
  bool has_seen_sync_ = false;
  Round round_;

  std::size_t probes_left_ = 0;
  Duration probe_interval_{};
  Time probed_at_ = Time::min();
  Time probe_due_ = Time::max();
  Time backlogged_at_ = Time::min();
};

}  // namespace nrs
