#pragma once

#include <array>
#include <list>
#include <map>

#include "tools/sim/extent_allocator.hpp"
#include "tools/sim/scenario.hpp"

namespace nrs::sim {

/// One contiguous part of a job.
struct DiskCommand {
  ByteRange span;
  Direction direction = Direction::kRead;
  std::size_t job = 0;
  Time arrival{};
};

/// The kernel's queue in front of a drive: Linux's noop, or its deadline scheduler.
class Elevator {
 public:
  explicit Elevator(DeviceSetup::Elevator kind) : kind_(kind) {}

  [[nodiscard]] bool empty() const {
    return queues_[0].by_age.empty() && queues_[1].by_age.empty();
  }
  void add(const DiskCommand& command);
  DiskCommand take(Time now);

 private:
  struct Queue {
    using Place = std::list<DiskCommand>::iterator;
    std::list<DiskCommand> by_age;
    std::multimap<std::uint64_t, Place> by_address;
  };

  Queue::Place begin_batch(Time now);

  DeviceSetup::Elevator kind_;
  std::array<Queue, 2> queues_;  // reads and writes; noop has all in the first
  std::size_t current_ = 0;
  std::uint64_t position_ = 0;
  int left_in_batch_ = 0;
  int writes_passed_over_ = 0;
};

}  // namespace nrs::sim
