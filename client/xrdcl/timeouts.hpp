#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

#include "io/src/non_movable.hpp"
#include "io/src/thread.hpp"

namespace nrs::xrdcl {

/// The timeouts of calls that are under way. Any thread may call.
class Timeouts : io::NonMovable {
 public:
  using Clock = std::chrono::steady_clock;
  using Id = std::pair<Clock::time_point, std::uint64_t>;

  /// `on_expiry` runs on a thread of this class, and must not block.
  Id start(Clock::duration time, std::function<void()> on_expiry) {
    const std::lock_guard lock(mutex_);
    const Id id{Clock::now() + time, ++started_};
    if (waiting_.empty() || id < waiting_.begin()->first) changed_.notify_one();
    waiting_.emplace(id, std::move(on_expiry));
    return id;
  }

  /// False if it is too late.
  bool cancel(const Id& id) {
    const std::lock_guard lock(mutex_);
    return waiting_.erase(id) > 0;
  }

 private:
  // It never ends, like the Runtime that owns it.
  [[noreturn]] void run() {
    for (std::unique_lock lock(mutex_);;) {
      if (waiting_.empty()) {
        changed_.wait(lock);
      } else if (const auto due = waiting_.begin()->first.first; Clock::now() < due) {
        changed_.wait_until(lock, due);
      } else {
        waiting_.extract(waiting_.begin()).mapped()();
      }
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::map<Id, std::function<void()>> waiting_;
  std::uint64_t started_ = 0;
  std::jthread thread_ = io::start_thread("nrs-timeouts", [this] { run(); });
};

}  // namespace nrs::xrdcl
