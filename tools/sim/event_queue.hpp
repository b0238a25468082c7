#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include <nrs/request.hpp>

namespace nrs::sim {

/// Virtual time. Events of the same moment run in the order they were added.
class EventQueue {
 public:
  using Action = std::function<void()>;

  [[nodiscard]] Time now() const { return now_; }
  [[nodiscard]] Duration elapsed() const { return now_ - Time(); }

  void at(Time time, Action action) {
    if (free_.empty()) {
      free_.push_back(actions_.size());
      actions_.emplace_back();
    }
    actions_[free_.back()] = std::move(action);
    heap_.push_back({std::max(time, now_), added_++, free_.back()});
    free_.pop_back();
    std::ranges::push_heap(heap_, std::greater());
  }

  void after(Duration delay, Action action) { at(now_ + delay, std::move(action)); }

  /// Runs the next event, unless there is none before `end`; then the time is `end`.
  bool step(Time end) {
    if (heap_.empty() || heap_.front().time >= end) {
      now_ = end;
      return false;
    }
    std::ranges::pop_heap(heap_, std::greater());
    const Entry next = heap_.back();
    heap_.pop_back();
    now_ = next.time;
    free_.push_back(next.action);
    std::exchange(actions_[next.action], {})();
    return true;
  }

 private:
  struct Entry {
    Time time;
    std::uint64_t order;
    std::size_t action;  // kept apart, so that the heap moves little

    bool operator>(const Entry& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  Time now_;
  std::uint64_t added_ = 0;
  std::vector<Entry> heap_;
  std::vector<Action> actions_;
  std::vector<std::size_t> free_;
};

/// Calls its owner no later than asked, with one event however often it is set.
class VirtualTimer {
 public:
  /// `on_fire` may run early, or needlessly. It must call mark_fired() first.
  template <class OnFire>
  void set(EventQueue& events, Time time, OnFire on_fire) {
    if (time >= set_for_) return;
    set_for_ = time;
    events.at(time, std::move(on_fire));
  }

  void mark_fired(Time now) {
    if (now >= set_for_) set_for_ = Time::max();
  }

 private:
  Time set_for_ = Time::max();
};

/// After any run, and far from overflow.
constexpr Time kEndOfTime = Time() + std::chrono::years(1);

/// Carries one message at a time: one direction of a network card, or a drive's medium.
struct SerialLink {
  struct Slowdown {
    Time from;
    Time until;
    double bytes_per_second;
  };

  double bytes_per_second;
  std::vector<Slowdown> slowdowns{};  ///< in order
  Time free_at{};

  /// Gives the time when the last byte has passed.
  Time transmit(std::uint64_t bytes, Time from) {
    using Seconds = std::chrono::duration<double>;
    auto left = static_cast<double>(bytes);
    free_at = std::max(free_at, from);
    const auto transmit_until = [&](Time end, double rate) {
      if (left <= 0 || end <= free_at) return;
      const Seconds needed(left / rate);
      const bool ends_before = needed <= end - free_at;
      left = ends_before ? 0 : left - Seconds(end - free_at).count() * rate;
      free_at = ends_before ? free_at + std::chrono::duration_cast<Duration>(needed) : end;
    };
    for (const Slowdown& slowdown : slowdowns) {
      transmit_until(slowdown.from, bytes_per_second);
      transmit_until(slowdown.until, slowdown.bytes_per_second);
    }
    transmit_until(kEndOfTime, bytes_per_second);
    return free_at;
  }
};

struct Nic {
  explicit Nic(double bytes_per_second) : out{bytes_per_second}, in{bytes_per_second} {}

  /// When the last byte has passed both cards. The switch between them has no limit.
  Time send_to(Nic& other, std::uint64_t bytes, Time from) {
    return std::max(out.transmit(bytes, from), other.in.transmit(bytes, from));
  }

  SerialLink out;
  SerialLink in;
};

}  // namespace nrs::sim
