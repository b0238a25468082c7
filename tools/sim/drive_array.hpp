// A disk, a RAID 0 set or flash, in virtual time. It shares no formula with the scheduler, so the
// scheduler's tests, `nrs sim` and the drives of the benchmarks all take their timing from here.
#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>
#include <vector>

namespace nrs::sim {

class DriveArray {
 public:
  using Seconds = std::chrono::duration<double>;

  struct Geometry {
    unsigned units = 1;
    std::uint64_t chunk = 1 << 20;
    double unit_bytes_per_second = 200e6;
    /// For disks, the mean time to a random place. For flash, the latency of every command.
    Seconds seek{8e-3};
    /// Flash serves in arrival order, wherever the address.
    bool is_flash = false;
    /// How many times as long a write takes.
    double write_factor = 1;
    std::uint64_t capacity = std::uint64_t{512} << 30U;
    /// A disk takes the nearest of this many commands.
    std::size_t queue_depth = 32;
  };

  explicit DriveArray(const Geometry& geometry) : geometry_(geometry), units_(geometry.units) {}

  /// `size` is above 0. A `job` may be given several ranges, and ends when all of them have.
  void submit(std::size_t job, std::uint64_t address, std::uint64_t size, bool is_write,
              Seconds now) {
    const std::uint64_t chunk = geometry_.chunk;
    for (const std::uint64_t end = address + size; address < end;) {
      const std::uint64_t number = address / chunk;
      const std::uint64_t part = std::min(end - address, chunk - address % chunk);
      Unit& unit = units_[number % units_.size()];
      unit.waiting.push_back(
          {job, number / units_.size() * chunk + address % chunk, part, is_write, now});
      ++commands_left_[job];
      if (!unit.active) start(unit, now);
      address += part;
    }
  }

  /// When a command next ends; nothing if the array is idle.
  [[nodiscard]] std::optional<Seconds> next_event() const {
    const Unit& first = *std::ranges::min_element(units_, {}, &Unit::ends);
    return first.active ? std::optional(first.ends) : std::nullopt;
  }

  /// Ends the command of next_event(), and gives its job if that is now complete.
  std::optional<std::size_t> end_next() {
    Unit& unit = *std::ranges::min_element(units_, {}, &Unit::ends);
    const std::size_t job = unit.active.value().job;
    start(unit, unit.ends);
    if (--commands_left_[job] > 0) return std::nullopt;
    commands_left_.erase(job);
    return job;
  }

  /// Both are by direction, reads first. The time is the mean of the units.
  [[nodiscard]] const std::array<Seconds, 2>& busy() const { return busy_; }
  [[nodiscard]] const std::array<std::uint64_t, 2>& seeks() const { return seeks_; }

 private:
  // A drive does not let a command starve for longer.
  static constexpr Seconds kLongestPassedOver{0.5};

  struct Command {
    std::size_t job;
    std::uint64_t address;
    std::uint64_t size;
    bool is_write;
    Seconds arrival;
  };

  struct Unit {
    std::deque<Command> waiting;
    std::optional<Command> active;
    std::uint64_t head = 0;
    Seconds ends = Seconds::max();
  };

  [[nodiscard]] Seconds time_to_pass(double bytes) const {
    return Seconds(bytes / geometry_.unit_bytes_per_second);
  }

  // The arm's time grows with the root of the distance, whose mean over random places is 8/15 of
  // the full stroke's. Settling and rotation take the rest. A short gap passes under the head.
  [[nodiscard]] Seconds time_to_reach(const Unit& unit, const Command& command) const {
    constexpr double kArmShare = 0.4;
    if (geometry_.is_flash) return geometry_.seek;
    const double gap = static_cast<double>(command.address) - static_cast<double>(unit.head);
    const double stroke = std::abs(gap) * geometry_.units / static_cast<double>(geometry_.capacity);
    const Seconds seek =
        geometry_.seek * (1 - kArmShare + kArmShare * std::sqrt(std::min(stroke, 1.0)) * 15 / 8);
    return gap >= 0 ? std::min(seek, time_to_pass(gap)) : seek;
  }

  void start(Unit& unit, Seconds now) {
    unit.active.reset();
    unit.ends = Seconds::max();
    if (unit.waiting.empty()) return;
    auto next = unit.waiting.begin();
    if (!geometry_.is_flash && now - next->arrival < kLongestPassedOver) {
      const auto held =
          static_cast<std::ptrdiff_t>(std::min(unit.waiting.size(), geometry_.queue_depth));
      next = std::ranges::min_element(
          next, next + held, {}, [&](const Command& each) { return time_to_reach(unit, each); });
    }
    const Command& command = unit.active.emplace(*next);
    unit.waiting.erase(next);
    const Seconds time =
        (time_to_reach(unit, command) + time_to_pass(static_cast<double>(command.size))) *
        (command.is_write ? geometry_.write_factor : 1);
    const std::size_t direction = command.is_write ? 1 : 0;
    seeks_[direction] += command.address != unit.head ? 1 : 0;
    busy_[direction] += time / geometry_.units;
    unit.head = command.address + command.size;
    unit.ends = std::max(now, command.arrival) + time;
  }

  Geometry geometry_;
  std::vector<Unit> units_;
  std::unordered_map<std::size_t, std::size_t> commands_left_;  // by job
  std::array<Seconds, 2> busy_{};
  std::array<std::uint64_t, 2> seeks_{};
};

}  // namespace nrs::sim
