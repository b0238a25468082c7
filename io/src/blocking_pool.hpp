#pragma once

#include <condition_variable>
#include <coroutine>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "io/src/loop.hpp"

namespace nrs::io {

/// A bounded set of threads for the calls that io_uring lacks and a loop must not wait for: listing
/// a directory, for one. Each caller bounds the work that it has queued.
class BlockingPool : NonMovable {
 public:
  /// It starts with one, and adds others as the work needs them.
  explicit BlockingPool(unsigned threads);
  /// Finishes the queued work first.
  ~BlockingPool();

  void submit(std::function<void()> work);

  /// `co_await pool.run(loop, work)` gives the result of `work`, back on `loop`.
  template <class Work>
  auto run(Loop& loop, Work work) {
    return Call<Work>(*this, loop, std::move(work));
  }

 private:
  template <class Work>
  class Call : public std::suspend_always {
   public:
    Call(BlockingPool& pool, Loop& loop, Work work)
        : pool_(pool), loop_(loop), work_(std::move(work)) {}

    void await_suspend(std::coroutine_handle<> caller) {
      caller_ = caller;
      pool_.submit([this] {
        result_.emplace(work_());
        loop_.post(resume_);
      });
    }
    auto await_resume() { return std::move(result_).value(); }

   private:
    BlockingPool& pool_;
    Loop& loop_;
    Work work_;
    std::optional<std::invoke_result_t<Work>> result_;
    std::coroutine_handle<> caller_;
    DeferredCall resume_{[this] { caller_.resume(); }};
  };

  void add_thread();
  void serve();

  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> queue_;
  std::size_t most_threads_;
  std::size_t unfinished_ = 0;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace nrs::io
