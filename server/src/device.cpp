#include "server/src/device.hpp"

namespace nrs::server {

// The clock is always read under the lock, so the scheduler never sees time run backwards.

Device::Device(const PolicyConfig& policy, const DeviceProfile& profile,
               const PolicyRegistry& registry, io::Loop& timekeeper)
    : scheduler_(policy, profile, registry), timekeeper_(timekeeper) {}

void Device::submit(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.enqueue(request, now);
  dispatch(now);
}

bool Device::withdraw(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  return scheduler_.cancel(request);
}

void Device::finish(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.complete(request, now);
  dispatch(now);
}

void Device::dispatch(Time now) {
  Decision decision = scheduler_.next(now);
  for (; decision.request != nullptr; decision = scheduler_.next(now)) {
    auto& request = static_cast<DeviceRequest&>(*decision.request);
    request.loop.post(request.on_turn);
  }
  if (decision.retry_at >= alarm_at_) return;
  alarm_at_ = decision.retry_at;
  if (!std::exchange(alarm_change_posted_, true)) timekeeper_.post(alarm_change_);
}

void Device::set_alarm() {
  const std::lock_guard lock(mutex_);
  alarm_change_posted_ = false;
  if (alarm_at_ != Time::max()) timekeeper_.arm(alarm_, alarm_at_);
}

void Device::on_alarm() {
  const std::lock_guard lock(mutex_);
  alarm_at_ = Time::max();
  dispatch(io::Clock::now());
}

}  // namespace nrs::server
