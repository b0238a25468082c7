#include <nrs/blocking.hpp>

namespace nrs {

bool BlockingScheduler::wait(Request& request, const std::stop_token& stop) {
  std::condition_variable changed;
  const std::stop_callback on_stop(stop, [&] {
    const std::lock_guard lock(mutex_);
    changed.notify_one();
  });
  std::unique_lock lock(mutex_);
  const auto is_wanted = [&] { return !is_closed_ && !stop.stop_requested(); };
  if (!is_wanted()) return false;
  request.merge_key = 0;
  scheduler_.enqueue(request, now());
  dispatch();
  if (request.stage() == Request::Stage::kInFlight) return true;

  try {
    waiters_.emplace(&request, &changed);
  } catch (...) {
    scheduler_.cancel(request);
    throw;
  }
  while (request.stage() == Request::Stage::kQueued && is_wanted()) {
    if (waiters_.begin()->first != &request || retry_at_ == Time::max()) {
      changed.wait(lock);
    } else if (changed.wait_until(lock, Time(retry_at_)) == std::cv_status::timeout) {
      dispatch();
    }
  }
  const auto after = waiters_.erase(waiters_.find(&request));
  if (after == waiters_.begin() && after != waiters_.end()) after->second->notify_one();
  if (!scheduler_.cancel(request)) return true;
  dispatch();
  return false;
}

void BlockingScheduler::complete(Request& request, Outcome outcome) {
  const Locked locked(*this);
  scheduler_.complete(request, now(), outcome);
}

void BlockingScheduler::close() {
  const std::lock_guard lock(mutex_);
  is_closed_ = true;
  for (const auto& [request, changed] : waiters_) changed->notify_one();
}

void BlockingScheduler::dispatch() {
  if (is_closed_) return;
  const Time time = now();
  Decision decision;
  while ((decision = scheduler_.next(time)).request != nullptr) {
    const auto waiter = waiters_.find(decision.request);
    if (waiter != waiters_.end()) waiter->second->notify_one();
  }
  const bool is_sooner = decision.retry_at < std::exchange(retry_at_, decision.retry_at);
  if (is_sooner && !waiters_.empty()) waiters_.begin()->second->notify_one();
}

}  // namespace nrs
