#include "io/src/blocking_pool.hpp"

#include <cassert>

#include "io/src/thread.hpp"

namespace nrs::io {

BlockingPool::BlockingPool(unsigned threads) : most_threads_(threads) { add_thread(); }

void BlockingPool::add_thread() {
  threads_.push_back(start_thread("nrs-blocking", [this] { serve(); }));
}

BlockingPool::~BlockingPool() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
}

void BlockingPool::submit(std::function<void()> work) {
  {
    const std::lock_guard lock(mutex_);
    queue_.push_back(std::move(work));
    try {
      if (++unfinished_ > threads_.size() && threads_.size() < most_threads_ && !stopping_) {
        add_thread();
      }
    } catch (const std::system_error&) {
      most_threads_ = threads_.size();
    }
  }
  changed_.notify_one();
}

void BlockingPool::serve() {
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return;
    std::function<void()> work = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    std::exchange(work, {})();
    lock.lock();
    assert(unfinished_ > queue_.size());
    --unfinished_;
  }
}

}  // namespace nrs::io
