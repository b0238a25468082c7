#include "io/src/loop.hpp"

#include <sys/eventfd.h>

#include <atomic>
#include <cstdlib>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

thread_local const Loop* running_loop = nullptr;
std::atomic<void (*)(std::string_view)> fallback_handler = nullptr;

Result<std::unique_ptr<Loop>> make_with(Result<std::unique_ptr<Loop>> (*engine)(UniqueFd)) {
  UniqueFd wakeup_fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!wakeup_fd) return fail_errno("cannot make an eventfd");
  return engine(std::move(wakeup_fd));
}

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

Result<std::unique_ptr<Loop>> Loop::create() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment
  const char* variable = std::getenv("NRS_ENGINE");
  const std::string_view wanted = variable != nullptr ? variable : "";
  if (wanted == "epoll") return make_with(make_epoll_loop);
  if (wanted == "io_uring") return make_with(make_uring_loop);
  if (!wanted.empty()) {
    return fail(std::errc::invalid_argument, "NRS_ENGINE must be io_uring or epoll, not '{}'",
                wanted);
  }
  auto first_choice = make_with(make_uring_loop);
  if (first_choice) return first_choice;
  auto fallback = make_with(make_epoll_loop);
  if (auto* handler = fallback ? fallback_handler.exchange(nullptr) : nullptr) {
    handler(fmt::format("using epoll and threads: {}", first_choice.error().message));
  }
  return fallback;
}

Result<std::vector<std::unique_ptr<Loop>>> Loop::create_many(std::size_t count) {
  std::vector<std::unique_ptr<Loop>> loops;
  while (loops.size() < count) {
    auto loop = create();
    if (!loop) return fail(loop.error());
    loops.push_back(std::move(*loop));
  }
  return loops;
}

void Loop::on_fallback(void (*handler)(std::string_view)) { fallback_handler = handler; }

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
