#pragma once

#include <span>

#include "io/src/non_movable.hpp"
#include "tools/sim/drive_array.hpp"
#include "tools/sim/elevator.hpp"
#include "tools/sim/event_queue.hpp"

namespace nrs::sim {

/// A disk, a RAID 0 set or flash: a DriveArray, or the paper's drives behind an elevator.
class DiskModel : io::NonMovable {
 public:
  /// By Direction.
  using Seeks = std::array<std::uint64_t, 2>;

  /// `on_done` gets the number of a job that has ended.
  DiskModel(const DeviceSetup& setup, EventQueue& events, std::function<void(std::size_t)> on_done);

  void submit(std::size_t job, std::span<const ByteRange> spans, Direction direction);
  [[nodiscard]] const Seeks& seeks() const { return array_ ? array_->seeks() : seeks_; }

 private:
  /// A spindle with its one head, or all of a device with channels.
  struct Drive {
    Elevator elevator;
    SerialLink medium;
    std::vector<DiskCommand> queue{};  // the drive's own, the oldest first
    unsigned busy_heads = 0;
    std::uint64_t position = UINT64_MAX;
  };

  void set_timer(DriveArray& array);
  void add(std::size_t drive, const DiskCommand& command);
  void start(Drive& drive);
  void finish(Drive& drive, std::size_t job);

  const DeviceSetup& setup_;
  EventQueue& events_;
  std::function<void(std::size_t)> on_done_;
  unsigned heads_;  // of each drive
  std::vector<Drive> drives_;
  std::vector<std::size_t> commands_left_;  // by job
  Seeks seeks_{};
  std::optional<DriveArray> array_;
  VirtualTimer array_timer_;
};

}  // namespace nrs::sim
