#include "server/src/device.hpp"

#include "server/src/run.hpp"

namespace nrs::server {

// The clock is always read under the lock, so the scheduler never sees time run backwards.

Device::Device(const Options& options, io::Loop& timekeeper)
    : scheduler_(options.policy, options.device, options.registry), timekeeper_(timekeeper) {}

void Device::reconfigure(const Options& options) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.reconfigure(options.policy, options.device, now);
  dispatch(now);
}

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
  efficient_run_.store(efficient_run_of(scheduler_.device()), std::memory_order_relaxed);
}

Device::Outlook Device::outlook(std::uint16_t class_id) const {
  const std::lock_guard lock(mutex_);
  const std::span<const ClassStats> classes = scheduler_.stats();
  return {classes[class_id < classes.size() ? class_id : 0].queued,
          scheduler_.expected_wait(io::Clock::now())};
}

bool Device::is_idle() const {
  const std::lock_guard lock(mutex_);
  return scheduler_.device().in_flight() == 0;
}

Device::Report Device::report() const {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  return {scheduler_.device().profile(),
          scheduler_.expected_wait(now),
          {scheduler_.stats().begin(), scheduler_.stats().end()},
          scheduler_.device().in_flight(),
          busy_ + (now - busy_since_.value_or(now))};
}

void Device::dispatch(Time now) {
  Decision decision = scheduler_.next(now);
  for (; decision.request != nullptr; decision = scheduler_.next(now)) {
    auto& request = static_cast<DeviceRequest&>(*decision.request);
    request.loop.post(request.on_turn);
  }
  busy_ += now - busy_since_.value_or(now);
  busy_since_ = scheduler_.device().in_flight() > 0 ? std::optional(now) : std::nullopt;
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
