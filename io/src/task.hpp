// Coroutines for flows of several steps. They all run on one loop.
//
// g++ 12 destroys some temporaries in a co_await expression twice (aggregates, and lambdas that
// capture by value), so give those a name first. It also miscompiles a co_await in the condition of
// an `if`, unless the function has a local variable in its outermost block.
#pragma once

#include <cassert>
#include <coroutine>
#include <exception>
#include <optional>
#include <utility>

#include "io/src/loop.hpp"

namespace nrs::io {

// NOLINTBEGIN(readability-convert-member-functions-to-static): the language calls them on objects

/// The result of a coroutine that starts at once and frees itself when it ends.
struct Detached {
  struct promise_type {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

/// The result of a coroutine that starts when it is awaited.
template <class Value>
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct ResumeCaller : std::suspend_always {
    std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().caller; }
  };

  struct promise_type {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void return_value(Value result) { value.emplace(std::move(result)); }
    void unhandled_exception() { std::terminate(); }

    std::coroutine_handle<> caller;
    std::optional<Value> value;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&&) = delete;
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() { return false; }
  Handle await_suspend(std::coroutine_handle<> caller) {
    assert(!handle_.promise().caller);
    handle_.promise().caller = caller;
    return handle_;
  }
  Value await_resume() { return std::move(handle_.promise().value).value(); }

 private:
  explicit Task(Handle handle) : handle_(handle) {}
  Handle handle_;
};

// NOLINTEND(readability-convert-member-functions-to-static)

/// `co_await Sleep(loop, time)`.
class Sleep : NonMovable {
 public:
  Sleep(Loop& loop, Clock::duration time) : loop_(loop), time_(time) {}

  [[nodiscard]] bool await_ready() const { return time_ <= Clock::duration::zero(); }
  void await_suspend(std::coroutine_handle<> sleeper) {
    sleeper_ = sleeper;
    loop_.arm(timer_, time_);
  }
  void await_resume() const {}

 private:
  Loop& loop_;
  Clock::duration time_;
  std::coroutine_handle<> sleeper_;
  Timer timer_{[this] { sleeper_.resume(); }};
};

/// Lets coroutines wait for something to change. Each checks what it waits for when it resumes.
class AsyncCondition : NonMovable {
 public:
  explicit AsyncCondition(Loop& loop) : loop_(loop) {}

  class Waiter : public std::suspend_always, public ListHook<> {
   public:
    explicit Waiter(AsyncCondition& signal) : signal_(signal) {}
    void await_suspend(std::coroutine_handle<> coroutine) {
      coroutine_ = coroutine;
      signal_.waiters_.push_back(*this);
    }

   private:
    friend class AsyncCondition;
    AsyncCondition& signal_;
    std::coroutine_handle<> coroutine_;
    DeferredCall resume_{[this] { coroutine_.resume(); }};
  };

  Waiter wait() { return Waiter(*this); }

  /// The waiters resume later, from the loop.
  void notify() {
    while (!waiters_.empty()) loop_.defer(take_front(waiters_).resume_);
  }

 private:
  Loop& loop_;
  List<Waiter> waiters_;
};

}  // namespace nrs::io
