#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <stop_token>

#include <nrs/scheduler.hpp>

namespace nrs {

/// A Scheduler for threads that block: each waits for its turn, does its I/O, and reports it. Any
/// thread may call. It has a lock, reads std::chrono::steady_clock, and starts no thread.
class BlockingScheduler {
 public:
  using Outcome = Scheduler::Outcome;

  /// As for a Scheduler.
  explicit BlockingScheduler(const PolicyConfig& config = {},
                             const std::optional<DeviceProfile>& profile = {},
                             const PolicyRegistry& registry = {})
      : scheduler_(config, profile, registry) {}

  /// Returns true when `request` may use the device; complete() must follow. Returns false if it
  /// was withdrawn, by `stop` or by close(). It clears the request's merge_key.
  [[nodiscard]] bool wait(Request& request, const std::stop_token& stop = {});
  void complete(Request& request, Outcome outcome = Outcome::kDone);

  /// Makes every wait() fail, now and later. Those that have succeeded must still be completed.
  void close();

  /// Gives the result of `action(scheduler, now)`, which runs under the lock. It is for settings
  /// and stats: `action` must leave the requests alone.
  template <class Action>
  auto with(const Action& action) {
    const Locked locked(*this);
    return action(scheduler_, now());
  }

 private:
  /// Holds the lock, and dispatches before it lets go.
  struct Locked {
    explicit Locked(BlockingScheduler& owner) : self(owner), lock(owner.mutex_) {}
    Locked(const Locked&) = delete;
    Locked& operator=(const Locked&) = delete;
    ~Locked() { self.dispatch(); }

    BlockingScheduler& self;
    std::unique_lock<std::mutex> lock;
  };

  static Time now() { return std::chrono::steady_clock::now(); }
  void dispatch();

  std::mutex mutex_;
  Scheduler scheduler_;
  /// The first one keeps time for all.
  std::map<const Request*, std::condition_variable*> waiters_;
  Time retry_at_ = Time::max();
  bool is_closed_ = false;
};

}  // namespace nrs
