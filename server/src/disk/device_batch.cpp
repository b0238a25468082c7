#include "server/src/disk/device_batch.hpp"

#include <algorithm>

namespace nrs::server {
namespace {

// What a device has said of its queues holds for this long, and for so many further requests.
constexpr std::chrono::milliseconds kQueueLifetime{1};
constexpr std::size_t kMaxUnseenRequests = 256;

}  // namespace

DeviceBatch::Pending& DeviceBatch::pending_for(Device& device) {
  const auto found = std::ranges::find(devices_, &device, &Pending::device);
  return found != devices_.end() ? *found : devices_.emplace_back(Pending{&device});
}

void DeviceBatch::submit(Device& device, Entry& request) {
  Pending& pending = pending_for(device);
  pending.arrived.push_back(request);
  ++pending.arrived_count;
  loop_.defer(flush_);
}

bool DeviceBatch::withdraw(Device& device, Entry& request) {
  if (!request.is_linked()) return device.withdraw(request);
  request.unlink();
  --pending_for(device).arrived_count;
  return true;
}

void DeviceBatch::finish(Device& device, Entry& request, Outcome outcome) {
  request.ended_as = outcome;
  pending_for(device).finished.push_back(request);
  loop_.defer(flush_);
}

Device::QueueEstimate DeviceBatch::estimate(Device& device, const FileQos& qos,
                                            std::size_t long_queue, Duration long_wait) {
  Pending& pending = pending_for(device);
  if (std::ranges::count(pending.asked, qos.class_id) == 0) pending.asked.push_back(qos.class_id);
  const auto known = std::ranges::find(pending.queues, qos.class_id, &Device::ClassQueue::class_id);
  if (known != pending.queues.end() && pending.arrived_count < kMaxUnseenRequests &&
      2 * (known->queued + pending.arrived_count) < long_queue && 2 * known->wait < long_wait &&
      io::Clock::now() < pending.seen_at + kQueueLifetime) {
    return {known->queued + pending.arrived_count, true, known->wait};
  }
  // The owners of finished requests must not be called from within this.
  Device::Requests none;
  hand_over(pending, none);
  return device.estimate(qos.class_id, qos.tenant);
}

void DeviceBatch::hand_over(Pending& pending, Device::Requests& finished) {
  if (!pending.asked.empty()) pending.queues.clear();
  for (const std::uint16_t class_id : pending.asked) pending.queues.push_back({class_id});
  pending.arrived_count = 0;
  pending.seen_at = pending.device->exchange(finished, pending.arrived, pending.queues);
}

void DeviceBatch::flush() {
  for (Pending& pending : devices_) {
    if (pending.arrived.empty() && pending.finished.empty()) continue;
    Device::Requests finished;
    finished.swap(pending.finished);
    hand_over(pending, finished);
    pending.asked.clear();
    while (!finished.empty()) static_cast<Entry&>(io::take_front(finished)).on_finished();
  }
}

}  // namespace nrs::server
