#pragma once

#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "io/src/blocking_pool.hpp"

namespace nrs::server {

/// Destroys open files on the threads of a pool, many at a time: to wake a thread costs more than
/// to close a file. Any thread may call. It must outlive the pool.
class FileCloser : io::NonMovable {
 public:
  /// It goes within a millisecond, unless the close of another file before it is slow.
  void close_soon(io::BlockingPool& threads, std::shared_ptr<void> file) {
    const std::lock_guard lock(mutex_);
    waiting_.push_back(std::move(file));
    if (waiting_.size() > 1) return;
    threads.submit([this] {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      std::vector<std::shared_ptr<void>> due;
      const std::lock_guard inner_lock(mutex_);
      due.swap(waiting_);
    });
  }

 private:
  std::mutex mutex_;
  std::vector<std::shared_ptr<void>> waiting_;
};

}  // namespace nrs::server
