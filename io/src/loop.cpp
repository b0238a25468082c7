#include "io/src/loop.hpp"

#include <sys/eventfd.h>

#include <atomic>
#include <cstdlib>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

thread_local const Loop* running_loop = nullptr;
std::atomic<void (*)(std::string_view)> tell_of_fallback = nullptr;

Result<std::unique_ptr<Loop>> make_with(Result<std::unique_ptr<Loop>> (*engine)(UniqueFd)) {
  UniqueFd doorbell(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!doorbell) return fail_errno("cannot make an eventfd");
  return engine(std::move(doorbell));
}

void pass_on_worker(WorkerQueue& queue) {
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
  if (auto* tell = fallback ? tell_of_fallback.exchange(nullptr) : nullptr) {
    tell(fmt::format("using epoll and threads: {}", first_choice.error().message));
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

void Loop::on_fallback(void (*tell)(std::string_view)) { tell_of_fallback = tell; }

void Loop::run() {
  running_loop = this;
  while (!stopping_ || pending_ > 0 || !jobs_.empty()) {
    wait(idle_time());
    run_completions();
    if (std::exchange(doorbell_rang_, false)) take_posts();
    run_timers();
    run_jobs();
  }
  running_loop = nullptr;
  stopping_ = false;
}

void Loop::stop() {
  post([this] { stopping_ = true; });
}

void Loop::defer(Job& job) {
  if (!job.is_linked()) jobs_.push_back(job);
}

// Both posts ring while they hold the lock: once it is released, the loop may run out and be gone.
void Loop::post(Job& job) {
  if (running_loop == this) {
    defer(job);
    return;
  }
  const std::lock_guard lock(posts_mutex_);
  if (posted_jobs_.empty()) eventfd_write(doorbell_.get(), 1);
  posted_jobs_.push_back(job);
}

void Loop::post(std::function<void()> work) {
  const std::lock_guard lock(posts_mutex_);
  if (posted_work_.empty()) eventfd_write(doorbell_.get(), 1);
  posted_work_.push_back(std::move(work));
}

void Loop::arm(Timer& timer, Clock::time_point due) {
  timer.cancel();
  timer.due_ = due;
  timers_.insert(timer);
}

std::optional<Clock::duration> Loop::idle_time() const {
  if (!jobs_.empty() || !reaped_.empty() || doorbell_rang_) return Clock::duration::zero();
  if (timers_.empty()) return std::nullopt;
  return std::max(timers_.begin()->due_ - Clock::now(), Clock::duration::zero());
}

void Loop::run_completions() {
  running_.swap(reaped_);
  ++turn_;
  for (const auto [operation, result] : running_) {
    operation->pending_ = false;
    --pending_;
    if (WorkerQueue* queue = std::exchange(operation->workers_, nullptr)) pass_on_worker(*queue);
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

// A job that is deferred from here waits for the next turn, so that jobs cannot starve I/O.
void Loop::run_jobs() {
  List<Job, Job> due;
  due.swap(jobs_);
  while (!due.empty()) take_front(due).work_();
}

void Loop::take_posts() {
  std::vector<std::function<void()>> posted;
  {
    const std::lock_guard lock(posts_mutex_);
    jobs_.splice(jobs_.end(), posted_jobs_);
    posted.swap(posted_work_);
  }
  for (const auto& work : posted) work();
}

}  // namespace nrs::io
