#pragma once

#include <sys/socket.h>
#include <sys/types.h>

#include <cassert>
#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include <boost/intrusive/set.hpp>

#include <nrs/io/result.hpp>

#include "io/src/list.hpp"
#include "io/src/non_movable.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {

using Clock = std::chrono::steady_clock;

/// An open file, and the device whose share of a loop's workers its calls take.
struct FileRef {
  int fd = -1;
  dev_t device = 0;
};

/// The calls on one device that need a worker thread.
struct WorkerQueue {
  unsigned running = 0;
  std::deque<std::function<void()>> waiting;
};

/// A slot for one system call at a time. The slot, and all memory the call names, must stay alive
/// until the callback has run, even if the call is cancelled.
class Operation : NonMovable {
 public:
  /// The callback gets what the call returns, or a negative errno.
  explicit Operation(std::function<void(int)> on_complete) : on_complete_(std::move(on_complete)) {}
  ~Operation() { assert(!pending_); }

  [[nodiscard]] bool pending() const { return pending_; }

 private:
  friend class Loop;
  std::function<void(int)> on_complete_;
  WorkerQueue* workers_ = nullptr;
  bool pending_ = false;
};

/// Work for a loop to run once its completions are handled.
class DeferredCall : public ListHook<DeferredCall>, NonMovable {
 public:
  explicit DeferredCall(std::function<void()> work) : work_(std::move(work)) {}

 private:
  friend class Loop;
  std::function<void()> work_;
};

/// Work for a loop to run at a given time. Destroying a timer cancels it.
class Timer : public boost::intrusive::set_base_hook<
                  boost::intrusive::link_mode<boost::intrusive::auto_unlink>>,
              NonMovable {
 public:
  explicit Timer(std::function<void()> work) : work_(std::move(work)) {}

  [[nodiscard]] bool armed() const { return is_linked(); }
  void cancel() { unlink(); }
  bool operator<(const Timer& other) const { return due_ < other.due_; }

 private:
  friend class Loop;
  std::function<void()> work_;
  Clock::time_point due_;
};

enum class ReadMode : std::uint8_t {
  kCacheOnly,  ///< fails with EAGAIN, or comes up short, rather than wait for a device
  kWait,
  kWaitInWorker,  ///< for file systems that would sleep in the caller's thread
};

/// An event loop. Each turn waits for its engine, then runs completions, timers and calls. Only
/// post() and stop() may be called from other threads.
class Loop : NonMovable {
 public:
  /// On io_uring, or on epoll if the system refuses that. $NRS_ENGINE can name either.
  static Result<std::unique_ptr<Loop>> create();
  static Result<std::vector<std::unique_ptr<Loop>>> create_many(std::size_t count);
  /// `handler` gets one line, the first time that create() falls back. Set it before that.
  static void on_fallback(void (*handler)(std::string_view why));
  virtual ~Loop() = default;

  [[nodiscard]] virtual std::string_view engine() const = 0;
  /// Counts the turns. All completions of a turn had ended before the first of their callbacks.
  [[nodiscard]] std::uint64_t turn() const { return turn_; }

  /// Runs until stop() is called and no operation is pending. The first thread to call this is the
  /// only one that may.
  void run();
  void stop();

  /// Runs `call` in this turn or the next. A call that is already waiting runs only once.
  void defer(DeferredCall& call);
  /// Like defer(), from any thread. `call` must not be waiting, and must live until it runs.
  void post(DeferredCall& call);
  void post(std::function<void()> work);

  /// Replaces any earlier time.
  void arm(Timer& timer, Clock::time_point due);
  void arm(Timer& timer, Clock::duration delay) { arm(timer, Clock::now() + delay); }

  /// For a socket that has many calls to come. It must be detached before it is closed, or given to
  /// another loop.
  virtual void attach(int /*socket*/) {}
  virtual void detach(int /*socket*/) {}

  virtual void accept(Operation& operation, int listener) = 0;
  virtual void connect(Operation& operation, int socket, const sockaddr* address,
                       socklen_t size) = 0;
  virtual void receive(Operation& operation, int socket, std::span<char> into, int flags) = 0;
  virtual void send(Operation& operation, int socket, const msghdr& message, int flags) = 0;
  virtual void poll(Operation& operation, int fd, unsigned events) = 0;
  virtual void read(Operation& operation, FileRef file, std::span<char> into, std::uint64_t offset,
                    ReadMode mode) = 0;
  virtual void read(Operation& operation, FileRef file, std::span<const iovec> into,
                    std::uint64_t offset, ReadMode mode) = 0;
  virtual void write(Operation& operation, FileRef file, std::string_view bytes,
                     std::uint64_t offset) = 0;
  /// Has the device take a range that is in the page cache. That does not make it durable.
  virtual void write_back(Operation& operation, FileRef file, std::uint64_t offset,
                          std::uint32_t size) = 0;
  /// posix_fadvise(), in a worker thread.
  virtual void advise(Operation& operation, FileRef file, std::uint64_t offset, std::uint32_t size,
                      int advice) = 0;
  /// Moves a range of `file` into a pipe, in a worker thread.
  virtual void splice(Operation& operation, FileRef file, std::uint64_t offset, int pipe,
                      std::uint32_t size) = 0;
  /// Starts the operations that would otherwise wait for the end of the turn.
  virtual void submit_now() {}
  /// Hastens the completion of `operation`, if it is pending.
  virtual void cancel(Operation& operation) = 0;

 protected:
  /// Threads for file operations that sleep. Four for each core, as the kernel would have it, leave
  /// the spindles of a wide RAID set idle.
  static constexpr unsigned kWorkersForEachDevice = 64;
  /// So the calls of 15 devices can hang before those of another have to wait.
  static constexpr unsigned kMaxWorkers = 16 * kWorkersForEachDevice;

  explicit Loop(UniqueFd wakeup_fd) : wakeup_fd_(std::move(wakeup_fd)) {}

  /// Waits for completions or the wake-up eventfd, for `limit` at most.
  virtual void wait(std::optional<Clock::duration> limit) = 0;

  void begin(Operation& operation) {
    assert(!operation.pending_);
    operation.pending_ = true;
    ++pending_;
  }
  /// begin(), and then `start` as soon as `device` has a worker to spare.
  template <class Start>
  void begin_in_worker(Operation& operation, dev_t device, const Start& start) {
    begin(operation);
    WorkerQueue& queue = *(operation.workers_ = &worker_queues_[device]);
    if (queue.running == kWorkersForEachDevice) {
      queue.waiting.emplace_back(start);
    } else {
      ++queue.running;
      start();
    }
  }
  /// The callback runs later, so that it may start all it likes.
  void complete(Operation& operation, int result) { reaped_.push_back({&operation, result}); }
  /// An eventfd that other threads write to. It is never read, so watch it for edges.
  [[nodiscard]] int wakeup_fd() const { return wakeup_fd_.get(); }
  void note_wakeup() { was_woken_ = true; }

 private:
  struct Completion {
    Operation* operation;
    int result;
  };

  [[nodiscard]] std::optional<Clock::duration> idle_time() const;
  void run_completions();
  void run_timers();
  void run_calls();
  void take_posts();

  bool stopping_ = false;
  std::size_t pending_ = 0;
  std::uint64_t turn_ = 0;
  std::map<dev_t, WorkerQueue> worker_queues_;
  std::vector<Completion> reaped_;
  std::vector<Completion> running_;
  List<DeferredCall, DeferredCall> calls_;
  boost::intrusive::multiset<Timer, boost::intrusive::constant_time_size<false>> timers_;

  UniqueFd wakeup_fd_;
  bool was_woken_ = false;
  std::mutex posts_mutex_;
  List<DeferredCall, DeferredCall> posted_calls_;
  std::vector<std::function<void()>> posted_work_;
};

// The engines. Each takes the wake-up eventfd of its loop.
Result<std::unique_ptr<Loop>> make_uring_loop(UniqueFd wakeup_fd);
Result<std::unique_ptr<Loop>> make_epoll_loop(UniqueFd wakeup_fd);
/// A loop on one of those.
Result<std::unique_ptr<Loop>> make_loop(Result<std::unique_ptr<Loop>> (*engine)(UniqueFd));

}  // namespace nrs::io
