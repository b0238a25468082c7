#include "io/src/loop.hpp"

#include <sys/eventfd.h>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

thread_local const Loop* running_loop = nullptr;
void release_worker(WorkerQueue& queue) {
  assert(queue.running > 0);
  if (queue.waiting.empty()) {
    --queue.running;
    return;
  }
  queue.waiting.front()();
  queue.waiting.pop_front();
}

}  // namespace

Result<std::unique_ptr<Loop>> make_loop(Result<std::unique_ptr<Loop>> (*engine)(UniqueFd)) {
  UniqueFd wakeup_fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!wakeup_fd) return fail_errno("cannot make an eventfd");
  return engine(std::move(wakeup_fd));
}

void Loop::run() {
  running_loop = this;
  while (!stopping_ || pending_ > 0 || !calls_.empty()) {
    wait(idle_time());
    run_completions();
    if (std::exchange(was_woken_, false)) take_posts();
    run_timers();
    run_calls();
  }
  running_loop = nullptr;
  stopping_ = false;
}

void Loop::stop() {
  post([this] { stopping_ = true; });
}

void Loop::defer(DeferredCall& call) {
  if (!call.is_linked()) calls_.push_back(call);
}

// Both posts wake the loop while they hold the lock, because it may be destroyed right after.
void Loop::post(DeferredCall& call) {
  if (running_loop == this) {
    defer(call);
    return;
  }
  const std::lock_guard lock(posts_mutex_);
  assert(!call.is_linked());
  if (posted_calls_.empty()) eventfd_write(wakeup_fd_.get(), 1);
  posted_calls_.push_back(call);
}

void Loop::post(std::function<void()> work) {
  const std::lock_guard lock(posts_mutex_);
  if (posted_work_.empty()) eventfd_write(wakeup_fd_.get(), 1);
  posted_work_.push_back(std::move(work));
}

void Loop::arm(Timer& timer, Clock::time_point due) {
  timer.cancel();
  timer.due_ = due;
  timers_.insert(timer);
}

std::optional<Clock::duration> Loop::idle_time() const {
  if (!calls_.empty() || !reaped_.empty() || was_woken_) return Clock::duration::zero();
  if (timers_.empty()) return std::nullopt;
  return std::max(timers_.begin()->due_ - Clock::now(), Clock::duration::zero());
}

void Loop::run_completions() {
  running_.swap(reaped_);
  ++turn_;
  for (const auto [operation, result] : running_) {
    assert(operation->pending_ && pending_ > 0);
    operation->pending_ = false;
    --pending_;
    if (WorkerQueue* queue = std::exchange(operation->workers_, nullptr)) release_worker(*queue);
    operation->on_complete_(result);
  }
  running_.clear();
}

void Loop::run_timers() {
  if (timers_.empty()) return;
  const Clock::time_point now = Clock::now();
  while (!timers_.empty() && timers_.begin()->due_ <= now) {
    Timer& timer = *timers_.begin();
    timer.cancel();
    timer.work_();
  }
}

// A call that is deferred from here waits for the next turn, so that calls cannot starve I/O.
void Loop::run_calls() {
  List<DeferredCall, DeferredCall> due;
  due.swap(calls_);
  while (!due.empty()) take_front(due).work_();
}

void Loop::take_posts() {
  std::vector<std::function<void()>> posted;
  {
    const std::lock_guard lock(posts_mutex_);
    calls_.splice(calls_.end(), posted_calls_);
    posted.swap(posted_work_);
  }
  for (const auto& work : posted) work();
}

}  // namespace nrs::io
