#include "io/src/loop.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <array>

#include <liburing.h>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

constexpr unsigned kSubmissionEntries = 1024;
// Completions past this wait in the kernel's overflow list; none is lost.
constexpr unsigned kCompletionEntries = 8192;

// Kernel threads for file operations that sleep. The default, four for each core, would leave the
// spindles of a wide RAID set idle.
constexpr unsigned kMaxFileWorkers = 64;

// The user data of entries that belong to no Operation.
constexpr std::uint64_t kIgnored = 0;
constexpr std::uint64_t kDoorbell = 1;

thread_local const Loop* running_loop = nullptr;

// The ring starts disabled, so that the thread that runs it need not be the one that makes it.
int set_up(io_uring& ring) {
  constexpr unsigned kRequired = IORING_SETUP_CQSIZE | IORING_SETUP_R_DISABLED;
  constexpr unsigned kSinceLinux519 = IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN;
  constexpr unsigned kSinceLinux61 = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
  int result = 0;
  for (const unsigned wanted : {kSinceLinux519 | kSinceLinux61, kSinceLinux519, 0U}) {
    io_uring_params params{};
    params.flags = kRequired | wanted;
    params.cq_entries = kCompletionEntries;
    result = io_uring_queue_init_params(kSubmissionEntries, &ring, &params);
    if (result != -EINVAL) break;
  }
  return result;
}

void set_mode(io_uring_sqe& read, ReadMode mode) {
  if (mode == ReadMode::kCacheOnly) read.rw_flags = RWF_NOWAIT;
  if (mode == ReadMode::kWaitInWorker) read.flags |= IOSQE_ASYNC;
}

// Anything but these passing conditions means that the ring is being misused.
void check_entered(int result) {
  if (result >= 0 || result == -EINTR || result == -ETIME || result == -EBUSY ||
      result == -EAGAIN) {
    return;
  }
  throw std::system_error(-result, std::generic_category(), "io_uring_enter");
}

}  // namespace

Loop::Loop() = default;

Result<std::unique_ptr<Loop>> Loop::create() {
  std::unique_ptr<Loop> loop(new Loop);
  loop->doorbell_ = UniqueFd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!loop->doorbell_) return fail_errno("cannot make an eventfd");
  auto ring = std::make_unique<io_uring>();
  if (const int result = set_up(*ring); result < 0) {
    return fail_errno("cannot set up io_uring", -result);
  }
  loop->ring_ = std::move(ring);
  return loop;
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

Loop::~Loop() {
  if (ring_) io_uring_queue_exit(ring_.get());
}

void Loop::run() {
  if (!std::exchange(enabled_, true)) {
    // liburing 2.3 does not export its wrapper for this call.
    syscall(SYS_io_uring_register, ring_->ring_fd, IORING_REGISTER_ENABLE_RINGS, nullptr, 0);
    std::array<unsigned, 2> workers{kMaxFileWorkers, 0};
    io_uring_register_iowq_max_workers(ring_.get(), workers.data());
  }
  running_loop = this;
  while (!stopping_ || pending_ > 0 || !jobs_.empty()) {
    watch_doorbell();
    enter();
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

void Loop::accept(Operation& operation, int listener) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_accept(entry, listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
  submit(entry, operation);
}

void Loop::connect(Operation& operation, int socket, const sockaddr* address, socklen_t size) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_connect(entry, socket, address, size);
  submit(entry, operation);
}

void Loop::receive(Operation& operation, int socket, std::span<char> into, int flags) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_recv(entry, socket, into.data(), into.size(), flags);
  submit(entry, operation);
}

void Loop::send(Operation& operation, int socket, const msghdr& message, int flags) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_sendmsg(entry, socket, &message, static_cast<unsigned>(flags) | MSG_NOSIGNAL);
  submit(entry, operation);
}

void Loop::poll(Operation& operation, int fd, unsigned events) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_poll_add(entry, fd, events);
  submit(entry, operation);
}

void Loop::read(Operation& operation, int fd, std::span<char> into, std::uint64_t offset,
                ReadMode mode) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_read(entry, fd, into.data(), static_cast<unsigned>(into.size()), offset);
  set_mode(*entry, mode);
  submit(entry, operation);
}

void Loop::read(Operation& operation, int fd, std::span<const iovec> into, std::uint64_t offset,
                ReadMode mode) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_readv(entry, fd, into.data(), static_cast<unsigned>(into.size()), offset);
  set_mode(*entry, mode);
  submit(entry, operation);
}

void Loop::write(Operation& operation, int fd, std::string_view bytes, std::uint64_t offset) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_write(entry, fd, bytes.data(), static_cast<unsigned>(bytes.size()), offset);
  set_mode(*entry, ReadMode::kWaitInWorker);
  submit(entry, operation);
}

void Loop::write_back(Operation& operation, int fd, std::uint64_t offset, std::uint32_t size) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_sync_file_range(entry, fd, size, offset,
                                SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
  submit(entry, operation);
}

void Loop::splice(Operation& operation, int file, std::uint64_t offset, int pipe,
                  std::uint32_t size) {
  io_uring_sqe* entry = next_entry();
  io_uring_prep_splice(entry, file, static_cast<std::int64_t>(offset), pipe, -1, size, 0);
  submit(entry, operation);
}

void Loop::submit_now() { check_entered(io_uring_submit(ring_.get())); }

void Loop::cancel(Operation& operation) {
  if (!operation.pending_) return;
  io_uring_sqe* entry = next_entry();
  io_uring_prep_cancel(entry, &operation, 0);
  io_uring_sqe_set_data64(entry, kIgnored);
}

io_uring_sqe* Loop::next_entry() {
  for (;;) {
    if (io_uring_sqe* entry = io_uring_get_sqe(ring_.get())) return entry;
    submit_now();
    reap();
  }
}

void Loop::submit(io_uring_sqe* entry, Operation& operation) {
  assert(!operation.pending_);
  io_uring_sqe_set_data(entry, &operation);
  operation.pending_ = true;
  ++pending_;
}

// A multishot poll reports every write, so the counter never needs reading.
void Loop::watch_doorbell() {
  if (std::exchange(doorbell_watched_, true)) return;
  io_uring_sqe* entry = next_entry();
  io_uring_prep_poll_multishot(entry, doorbell_.get(), POLLIN);
  io_uring_sqe_set_data64(entry, kDoorbell);
}

void Loop::enter() {
  if (!jobs_.empty() || !reaped_.empty() || doorbell_rang_) {
    check_entered(io_uring_submit_and_get_events(ring_.get()));
  } else if (timers_.empty()) {
    check_entered(io_uring_submit_and_wait(ring_.get(), 1));
  } else {
    const std::chrono::nanoseconds wait =
        std::max(timers_.begin()->due_ - Clock::now(), Clock::duration::zero());
    __kernel_timespec limit{wait.count() / std::nano::den, wait.count() % std::nano::den};
    io_uring_cqe* first = nullptr;
    check_entered(io_uring_submit_and_wait_timeout(ring_.get(), &first, 1, &limit, nullptr));
  }
  reap();
}

// Completions leave the ring before any callback runs, so a callback may submit all it likes.
void Loop::reap() {
  unsigned head = 0;
  unsigned count = 0;
  io_uring_cqe* entry = nullptr;
  io_uring_for_each_cqe(ring_.get(), head, entry) {
    ++count;
    if (entry->user_data == kDoorbell) {
      doorbell_rang_ = true;
      doorbell_watched_ = (entry->flags & IORING_CQE_F_MORE) != 0;
    } else if (entry->user_data != kIgnored) {
      reaped_.push_back({static_cast<Operation*>(io_uring_cqe_get_data(entry)), entry->res});
    }
  }
  io_uring_cq_advance(ring_.get(), count);
}

void Loop::run_completions() {
  running_.swap(reaped_);
  for (const auto [operation, result] : running_) {
    operation->pending_ = false;
    --pending_;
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
