#pragma once

#include <list>

#include "server/src/disk/device.hpp"

namespace nrs::server {

/// Gathers what the reads of one loop have to tell their devices, and locks each device once in a
/// turn of the loop. So adjacent reads of one turn are merged even if their device is idle.
class DeviceBatch : io::NonMovable {
 public:
  struct Entry : LoopRequest {
    using LoopRequest::LoopRequest;
    /// The scheduler has heard of the finish(), so the request may be used again.
    virtual void on_finished() = 0;
  };

  explicit DeviceBatch(io::Loop& loop) : loop_(loop) {}

  // As those of Device.
  void submit(Device& device, Entry& request);
  bool withdraw(Device& device, Entry& request);
  void finish(Device& device, Entry& request, Outcome outcome);

  /// Like Device::estimate(). While the queue of the class is well below `long_queue` and its wait
  /// below `long_wait`, this gives those as of the last turn, and takes no lock.
  Device::QueueEstimate estimate(Device& device, const FileQos& qos, std::size_t long_queue,
                                 Duration long_wait);

 private:
  struct Pending {
    Device* device = nullptr;
    Device::Requests arrived{};
    std::size_t arrived_count = 0;
    Device::Requests finished{};
    /// Of the classes that have been asked about since the last turn, or in the one before.
    std::vector<Device::ClassQueue> queues{};
    std::vector<std::uint16_t> asked{};
    Time seen_at{};
  };

  Pending& pending_for(Device& device);
  static void hand_over(Pending& pending, Device::Requests& finished);
  void flush();

  io::Loop& loop_;
  std::list<Pending> devices_;
  io::DeferredCall flush_{[this] { flush(); }};
};

}  // namespace nrs::server
