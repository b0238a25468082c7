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
  std::unique_lock lock(mutex_);
  const Time now = io::Clock::now();
  scheduler_.reconfigure(policy_of(options), profile, now);
  adopt(options);
  dispatch_and_unlock(lock, now);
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
  Requests none;
  Requests one;
  one.push_back(request);
  exchange(none, one, {});
}

void Device::enqueue(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  scheduler_.enqueue(request, io::Clock::now());
  count_queued(request, 1);
}

void Device::dispatch() {
  std::unique_lock lock(mutex_);
  dispatch_and_unlock(lock, io::Clock::now());
}

bool Device::withdraw(DeviceRequest& request) {
  const std::lock_guard lock(mutex_);
  if (!scheduler_.cancel(request)) return false;
  count_queued(request, -1);
  return true;
}

void Device::finish(DeviceRequest& request, Outcome outcome) {
  Requests none;
  Requests one;
  request.ended_as = outcome;
  one.push_back(request);
  exchange(one, none, {});
}

// All loops wait for this lock, so only the scheduler's own work is done under it.
Time Device::exchange(Requests& finished, Requests& arrived, std::span<ClassQueue> queues) {
  for (const DeviceRequest& each : arrived) count_queued(each, 1);
  std::unique_lock lock(mutex_);
  const Time now = io::Clock::now();
  for (DeviceRequest& each : finished) scheduler_.complete(each, now, each.ended_as);
  if (!finished.empty()) {
    update_depth(Direction::kRead);
    update_depth(Direction::kWrite);
  }
  while (!arrived.empty()) scheduler_.enqueue(io::take_front(arrived), now);
  for (ClassQueue& each : queues) each = queue_of(each.class_id, now);
  dispatch_and_unlock(lock, now);
  for (DeviceRequest& first : finished) {
    for_each_account(first,
                     [now](Account& account, const Request& each) { account.count(each, now); });
  }
  return now;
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

Device::ClassQueue Device::queue_of(std::uint16_t class_id, Time now) const {
  return {class_id, scheduler_.stats()[class_id < is_fair_.size() ? class_id : 0].queued,
          scheduler_.expected_wait(now, class_id)};
}

Device::QueueEstimate Device::estimate(std::uint16_t class_id, std::uint64_t tenant) const {
  const std::lock_guard lock(mutex_);
  const auto [id, queued, wait] =
      queue_of(class_id < is_fair_.size() ? class_id : 0, io::Clock::now());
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

// To wake another loop takes a system call, so the owners are told only after the unlock.
void Device::dispatch_and_unlock(std::unique_lock<std::mutex>& lock, Time now) {
  DeviceRequest* dispatched = nullptr;
  DeviceRequest** end = &dispatched;
  Decision decision = scheduler_.next(now);
  for (; decision.request != nullptr; decision = scheduler_.next(now)) {
    *end = static_cast<DeviceRequest*>(decision.request);
    end = &(*end)->next_to_notify_;
  }
  *end = nullptr;
  busy_ += now - busy_since_.value_or(now);
  busy_since_ = scheduler_.device().in_flight() > 0 ? std::optional(now) : std::nullopt;
  if (decision.retry_at < alarm_at_) {
    alarm_at_ = decision.retry_at;
    if (!std::exchange(alarm_change_posted_, true)) timer_loop_.post(alarm_change_);
  }
  lock.unlock();
  while (dispatched != nullptr) {
    DeviceRequest& first = *std::exchange(dispatched, dispatched->next_to_notify_);
    for_each_account(first, [](Account& account, const Request&) { account.queued.add(-1); });
    first.notify();
  }
}

void Device::set_alarm() {
  const std::lock_guard lock(mutex_);
  alarm_change_posted_ = false;
  if (alarm_at_ != Time::max()) timer_loop_.arm(alarm_, alarm_at_);
}

void Device::on_alarm() {
  std::unique_lock lock(mutex_);
  alarm_at_ = Time::max();
  dispatch_and_unlock(lock, io::Clock::now());
}

}  // namespace nrs::server
