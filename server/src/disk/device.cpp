#include "server/src/disk/device.hpp"

#include "server/src/disk/sequential_run.hpp"

namespace nrs::server {

namespace {

PolicyConfig policy_of(const Options& options) {
  PolicyConfig policy = options.policy;
  policy.max_merge_bytes = kMaxDeviceRead;
  return policy;
}

// Calls `count` for the account of `first`, and of each request that is merged onto it.
template <class Count>
void for_each_account(Request& first, const Count& count) {
  for (Request* each = &first; each != nullptr; each = each->merged()) {
    if (Account* account = static_cast<DeviceRequest*>(each)->account) count(*account, *each);
  }
}

void count_queued(const DeviceRequest& request, int change) {
  if (request.account != nullptr) request.account->queued.add(change);
}

}  // namespace

// The clock is always read under the lock, so the scheduler never sees time run backwards.

Device::Device(const Options& options, const std::optional<DeviceProfile>& profile,
               io::Loop& timer_loop)
    : scheduler_(policy_of(options), profile, options.registry), timer_loop_(timer_loop) {
  adopt(options);
}

void Device::reconfigure(const Options& options, const std::optional<DeviceProfile>& profile) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.reconfigure(policy_of(options), profile, now);
  adopt(options);
  dispatch(now);
}

void Device::adopt(const Options& options) {
  const PolicyConfig& policy = options.policy;
  is_fair_.assign(std::max<std::size_t>(policy.classes.size(), 1), policy.name == "frr");
  for (std::size_t id = 0; policy.name == "timeslice" && id < policy.classes.size(); ++id) {
    is_fair_[id] = policy.classes[id].policy == "frr";
  }
  // Read-ahead must not fill the queue to where clients are deferred.
  max_extents_ = std::min<std::size_t>(kMaxExtents, options.max_queued / 2);
  update_depth(Direction::kRead);
  update_depth(Direction::kWrite);
}

void Device::submit(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.enqueue(request, now);
  count_queued(request, 1);
  dispatch(now);
}

void Device::enqueue(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  scheduler_.enqueue(request, io::Clock::now());
  count_queued(request, 1);
}

void Device::dispatch() {
  const std::lock_guard lock(mutex_);
  dispatch(io::Clock::now());
}

bool Device::withdraw(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  if (!scheduler_.cancel(request)) return false;
  count_queued(request, -1);
  return true;
}

void Device::finish(DeviceRequest& request, Outcome outcome) {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.complete(request, now, outcome);
  for_each_account(request,
                   [now](Account& account, const Request& each) { account.count(each, now); });
  update_depth(request.direction);
  dispatch(now);
}

void Device::update_depth(Direction direction) {
  of(direction).depth.store(queue_depth_for(scheduler_.device(), streams(), direction),
                            std::memory_order_relaxed);
}

std::size_t Device::read_ahead_limit() const {
  const std::size_t extents = max_extents_ / std::max<std::size_t>(readers_.streams, 1);
  return std::min<std::size_t>(readers_.depth, extents * kMaxDeviceRead);
}

std::size_t Device::write_behind_limit() const {
  const std::size_t share = dirty_budget / std::max<std::size_t>(writers_.streams, 1);
  return std::clamp<std::size_t>(share, kMaxDeviceWrite, writers_.depth);
}

Device::QueueEstimate Device::estimate(std::uint16_t class_id, std::uint64_t tenant) const {
  const std::lock_guard lock(mutex_);
  const std::size_t id = class_id < is_fair_.size() ? class_id : 0;
  const std::uint64_t queued = scheduler_.stats()[id].queued;
  const Duration wait = scheduler_.expected_wait(io::Clock::now(), class_id);
  // Each other tenant is served about as much meanwhile.
  const std::uint64_t ahead =
      (scheduler_.tenant_stats(tenant).queued + 1) * scheduler_.active_tenants();
  if (ahead >= queued || !is_fair_[id]) return {queued, true, wait};
  return {queued, false,
          wait / static_cast<Duration::rep>(queued) * static_cast<Duration::rep>(ahead)};
}

bool Device::is_light(std::uint64_t tenant) const {
  const std::lock_guard lock(mutex_);
  std::uint64_t queued = 0;
  for (std::size_t id = 0; id < is_fair_.size(); ++id) {
    if (!is_fair_[id] && scheduler_.stats()[id].queued > 0) return false;
    queued += scheduler_.stats()[id].queued;
  }
  return 2 * (scheduler_.tenant_stats(tenant).queued + 1) * scheduler_.active_tenants() <= queued;
}

bool Device::is_idle() const {
  const std::lock_guard lock(mutex_);
  return scheduler_.device().active() == 0;
}

Device::Report Device::report() const {
  const std::lock_guard lock(mutex_);
  const Time now = io::Clock::now();
  const std::span<const ClassStats> classes = scheduler_.stats();
  const Duration all = scheduler_.expected_wait(now);
  Duration least = all;
  // A class that nobody is in has no clients to send elsewhere, and must not hide an overload.
  for (std::size_t id = 0; id < is_fair_.size(); ++id) {
    if (classes[id].dispatched == 0) continue;
    least = std::min(least, scheduler_.expected_wait(now, static_cast<std::uint16_t>(id)));
  }
  return {this,
          scheduler_.device().profile(),
          all,
          least,
          {classes.begin(), classes.end()},
          scheduler_.device().in_flight(),
          scheduler_.device().stalled(),
          busy_ + (now - busy_since_.value_or(now))};
}

void Device::dispatch(Time now) {
  Decision decision = scheduler_.next(now);
  for (; decision.request != nullptr; decision = scheduler_.next(now)) {
    for_each_account(*decision.request,
                     [](Account& account, const Request&) { account.queued.add(-1); });
    static_cast<DeviceRequest&>(*decision.request).notify();
  }
  const std::size_t in_flight = scheduler_.device().in_flight();
  busy_ += now - busy_since_.value_or(now);
  busy_since_ = in_flight > 0 ? std::optional(now) : std::nullopt;
  if (decision.retry_at >= alarm_at_) return;
  alarm_at_ = decision.retry_at;
  if (!std::exchange(alarm_change_posted_, true)) timer_loop_.post(alarm_change_);
}

void Device::set_alarm() {
  const std::lock_guard lock(mutex_);
  alarm_change_posted_ = false;
  if (alarm_at_ != Time::max()) timer_loop_.arm(alarm_, alarm_at_);
}

void Device::on_alarm() {
  const std::lock_guard lock(mutex_);
  alarm_at_ = Time::max();
  dispatch(io::Clock::now());
}

}  // namespace nrs::server
