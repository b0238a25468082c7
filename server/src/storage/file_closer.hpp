#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "io/src/blocking_pool.hpp"

namespace nrs::server {

/// Destroys open files on the threads of a pool, many at a time: to wake a thread costs more than
/// to close a file. Any thread may call. It must outlive the pool.
class FileCloser : io::NonMovable {
 public:
  /// It goes within a millisecond, unless the close of another file before it is slow.
  void close_soon(io::BlockingPool& threads, std::shared_ptr<void> file) {
    ++backlog_;
    const std::lock_guard lock(mutex_);
    waiting_.push_back(std::move(file));
    if (waiting_.size() > 1) return;
    threads.submit([this] {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      for (std::shared_ptr<void>& due : take_waiting()) {
        due.reset();
        --backlog_;
      }
    });
  }

  /// How many have yet to go. The caller bounds that, by opening no more.
  [[nodiscard]] std::size_t backlog() const { return backlog_; }

 private:
  std::vector<std::shared_ptr<void>> take_waiting() {
    const std::lock_guard lock(mutex_);
    return std::exchange(waiting_, {});
  }

  std::atomic<std::size_t> backlog_ = 0;
  std::mutex mutex_;
  std::vector<std::shared_ptr<void>> waiting_;
};

}  // namespace nrs::server
