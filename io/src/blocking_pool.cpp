#include "io/src/blocking_pool.hpp"

#include "io/src/thread.hpp"

namespace nrs::io {

BlockingPool::BlockingPool(unsigned threads) {
  while (threads_.size() < threads) {
    threads_.push_back(start_thread("nrs-blocking", [this] { serve(); }));
  }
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
  }
  changed_.notify_one();
}

void BlockingPool::serve() {
  for (;;) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::function<void()> work = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    work();
  }
}

}  // namespace nrs::io
