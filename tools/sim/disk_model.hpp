#pragma once

#include <span>

#include "io/src/pinned.hpp"
#include "tools/sim/drive_array.hpp"
#include "tools/sim/elevator.hpp"
#include "tools/sim/event_queue.hpp"

namespace nrs::sim {

/// A disk, a RAID 0 set or flash: a DriveArray, or the paper's drives behind an elevator.
class Device : io::Pinned {
 public:
  /// By Direction.
  using Seeks = std::array<std::uint64_t, 2>;

  /// `on_done` gets the number of a job that has ended.
  Device(const DeviceSetup& setup, Events& events, std::function<void(std::size_t)> on_done);

  void submit(std::size_t job, std::span<const Span> spans, Direction direction);
  [[nodiscard]] const Seeks& seeks() const { return array_ ? array_->seeks() : seeks_; }

 private:
  /// A spindle with its one head, or all of a device with channels.
  struct Drive {
    Elevator elevator;
    Wire medium;
    std::vector<Command> queue{};  // the drive's own, the oldest first
    unsigned busy_heads = 0;
    std::uint64_t position = UINT64_MAX;
  };

  void set_alarm(DriveArray& array);
  void add(std::size_t drive, const Command& command);
  void start(Drive& drive);
  void finish(Drive& drive, std::size_t job);

  const DeviceSetup& setup_;
  Events& events_;
  std::function<void(std::size_t)> on_done_;
  unsigned heads_;  // of each drive
  std::vector<Drive> drives_;
  std::vector<std::size_t> commands_left_;  // by job
  Seeks seeks_{};
  std::optional<DriveArray> array_;
  Alarm array_alarm_;
};

}  // namespace nrs::sim
