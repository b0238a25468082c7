#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>

#include "io/src/non_movable.hpp"
#include "io/src/thread.hpp"

namespace nrs::server {

/// Visits each path a fixed time after it was added, on a thread of its own. Paths that are still
/// waiting at the end are dropped. Any thread may call.
class DelayedPaths : io::NonMovable {
 public:
  using Visit = std::function<void(const std::string& path)>;

  /// A path that would make more than `capacity` wait is dropped.
  DelayedPaths(std::chrono::milliseconds delay, std::size_t capacity, Visit visit)
      : delay_(delay), capacity_(capacity), visit_(std::move(visit)) {}

  ~DelayedPaths() {
    const std::lock_guard lock(mutex_);
    is_stopping_ = true;
    changed_.notify_one();
  }

  void add(const std::string& path) {
    const std::lock_guard lock(mutex_);
    if (waiting_.size() >= capacity_) return;
    waiting_.emplace_back(Clock::now() + delay_, path);
    if (waiting_.size() == 1) changed_.notify_one();
  }

 private:
  using Clock = std::chrono::steady_clock;

  void serve() {
    std::unique_lock lock(mutex_);
    for (;;) {
      changed_.wait(lock, [&] { return is_stopping_ || !waiting_.empty(); });
      if (is_stopping_) return;
      const auto [due, path] = waiting_.front();
      if (changed_.wait_until(lock, due, [&] { return is_stopping_; })) return;
      waiting_.pop_front();
      lock.unlock();
      visit_(path);
      lock.lock();
    }
  }

  std::chrono::milliseconds delay_;
  std::size_t capacity_;
  Visit visit_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::pair<Clock::time_point, std::string>> waiting_;
  bool is_stopping_ = false;
  std::jthread thread_ = io::start_thread("nrs-delayed", [this] { serve(); });
};

}  // namespace nrs::server
