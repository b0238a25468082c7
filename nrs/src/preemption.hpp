// When frr's turns give way to a request that is served out of turn: an urgent one, or that of a
// light tenant.
//
// A disk takes the nearest request that it holds, so the turns are *held* until such a request has
// ended. After a quantum of that work the turns get as much, so a flood of it leaves them half the
// device at least. A stream that a light tenant has *interrupted* then gets a run of its own, or it
// would do little but seek.
#pragma once

#include <algorithm>

#include "nrs/src/policies.hpp"

namespace nrs {

class Preemption {
 public:
  /// Names the requests that the turns are held for together. It is never 0.
  using Hold = std::uint32_t;

  explicit Preemption(const DeviceModel& device) : device_(device) {}

  /// Whether the turns are owed time, so that nothing may be served out of turn.
  [[nodiscard]] bool is_paused() const { return is_paused_; }
  [[nodiscard]] bool may_interrupt(Time now) const {
    return !is_paused_ && (now >= run_ends_ || now < run_begins_);
  }

  void count_out_of_turn(Duration cost, Duration quantum) {
    debt_ += cost;
    is_paused_ = debt_ >= quantum;
  }

  void count_in_turn(Duration cost) {
    if (debt_ == Duration::zero()) return;
    debt_ -= std::min(cost, debt_);
    if (debt_ == Duration::zero()) is_paused_ = false;
  }

  /// Holds the turns for one more request, until release().
  Hold hold(Time now) {
    // One that has outlasted its hold is forgotten, or it would prolong every later hold.
    if (now >= hold_ends_) {
      held_for_ = 0;
      is_anticipated_ = false;
      hold_ = std::max(hold_ + 1, 1U);
    }
    if (held_for_++ == 0) hold_ends_ = now + kLongestHold;
    return hold_;
  }

  /// Follows hold() if the request interrupts a stream. Gives what that costs the stream: the way
  /// back, or an array's idle units.
  Duration interrupt(Time now) {
    is_anticipated_ = now < run_begins_;
    return is_anticipated_ ? Duration::zero() : device_.profile().positioning;
  }

  void release(Hold hold, bool was_interruption, Time now) {
    if (hold != hold_ || --held_for_ > 0 || !was_interruption) return;
    is_anticipated_ = false;
    run_begins_ = is_paused_ ? now : now + kAnticipation;
    run_ends_ = now + std::min(kRunPositionings * device_.profile().positioning, kLongestRun);
  }

  /// One request may wait behind an urgent one that the disk has begun, unless more such will
  /// follow.
  [[nodiscard]] bool is_held(Time now) const {
    return held_for_ > 0 && now < hold_ends_ && is_rotating(device_) &&
           device_.active() > (is_anticipated_ ? 0 : 1);
  }
  [[nodiscard]] Time hold_ends() const { return hold_ends_; }
  /// Until then, an interrupted stream waits for the light tenant's next request.
  [[nodiscard]] Time run_begins() const { return run_begins_; }

  /// A light tenant waits for all that is in flight, so for a while the others get a short queue.
  void shorten_queue(Time now) { short_queue_ends_ = now + kLightMemory; }

  [[nodiscard]] bool is_queue_full(Time now) const {
    if (now >= short_queue_ends_) return false;
    const Duration most = is_rotating(device_)
                              ? std::min(2 * device_.window(), kShortQueue)
                              : std::min(device_.window() / kFlashQueueDivisor, kShortFlashQueue);
    return device_.active() > 1 && device_.active_cost() >= most;
  }

 private:
  // An urgent request that takes longer than this is not slowed by the turns.
  static constexpr Duration kLongestHold = std::chrono::milliseconds(250);
  static constexpr Duration kAnticipation = std::chrono::milliseconds(2);
  // A run lasts so many positioning times, or kLongestRun.
  static constexpr int kRunPositionings = 16;
  static constexpr Duration kLongestRun = std::chrono::milliseconds(85);
  static constexpr Duration kLightMemory = std::chrono::seconds(5);
  // A short queue is this long at most. Flash stays busy with a part of its window.
  static constexpr Duration kShortQueue = std::chrono::milliseconds(30);
  static constexpr Duration kShortFlashQueue = std::chrono::milliseconds(5);
  static constexpr int kFlashQueueDivisor = 5;

  const DeviceModel& device_;
  Duration debt_{};
  bool is_paused_ = false;

  Hold hold_ = 1;
  std::size_t held_for_ = 0;
  Time hold_ends_ = Time::min();

  Time run_begins_ = Time::min();
  Time run_ends_ = Time::min();
  bool is_anticipated_ = false;  // the interruption in flight came straight after another
  Time short_queue_ends_ = Time::min();
};

}  // namespace nrs
