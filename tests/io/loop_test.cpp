#include "io/src/loop.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <deque>
#include <thread>

#include <doctest/doctest.h>

#include "io/src/blocking_pool.hpp"
#include "io/src/task.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE("timers run in the order of their times, unless cancelled") {
  const auto loop = must(io::Loop::create());
  std::string order;
  io::Timer last([&] { loop->stop(); });
  io::Timer second([&] { order += 'b'; });
  io::Timer first([&] { order += 'a'; });
  io::Timer cancelled([&] { order += 'x'; });
  const auto now = io::Clock::now();
  loop->arm(last, now + 3ms);
  loop->arm(second, now + 1h);
  loop->arm(second, now + 2ms);
  loop->arm(first, now + 1ms);
  loop->arm(cancelled, now);
  cancelled.cancel();
  loop->run();
  CHECK(order == "ab");
  CHECK(io::Clock::now() >= now + 3ms);
}

TEST_CASE("a call that is deferred twice runs once") {
  const auto loop = must(io::Loop::create());
  int runs = 0;
  io::DeferredCall call([&] { ++runs; });
  loop->defer(call);
  loop->defer(call);
  loop->stop();
  loop->run();
  CHECK(runs == 1);
}

TEST_CASE("every post from other threads runs, on the loop") {
  const auto loop = must(io::Loop::create());
  int runs = 0;
  const auto count = [&] {
    if (++runs == 4000) loop->stop();
  };
  std::deque<io::DeferredCall> calls;
  while (calls.size() < 2000) calls.emplace_back(count);
  const std::jthread of_jobs([&] {
    for (io::DeferredCall& call : calls) loop->post(call);
  });
  const std::jthread of_functions([&] {
    for (int i = 0; i < 2000; ++i) loop->post(count);
  });
  loop->run();
  CHECK(runs == 4000);
}

TEST_CASE("more operations than the ring holds all complete") {
  const auto loop = must(io::Loop::create());
  const io::UniqueFd ready(eventfd(1, EFD_CLOEXEC));
  int completed = 0;
  std::deque<io::Operation> operations;
  loop->post([&] {
    while (operations.size() < 20'000) {
      auto& operation = operations.emplace_back([&](int events) { completed += events & POLLIN; });
      loop->poll(operation, ready.get(), POLLIN);
    }
  });
  loop->stop();
  loop->run();
  CHECK(completed == 20'000);
}

TEST_CASE("a cancelled operation still completes") {
  const auto loop = must(io::Loop::create());
  const io::UniqueFd never_ready(eventfd(0, EFD_CLOEXEC));
  int result = 0;
  io::Operation operation([&](int value) { result = value; });
  loop->poll(operation, never_ready.get(), POLLIN);
  loop->cancel(operation);
  loop->stop();
  loop->run();
  CHECK(result == -ECANCELED);
}

io::Detached run_on_pool(io::Loop& loop, io::BlockingPool& pool, std::thread::id& away,
                         std::thread::id& back) {
  away = co_await pool.run(loop, [] { return std::this_thread::get_id(); });
  back = std::this_thread::get_id();
  loop.stop();
}

TEST_CASE("blocking work leaves the loop, and its coroutine comes back") {
  const auto loop = must(io::Loop::create());
  io::BlockingPool pool(1);
  std::thread::id away;
  std::thread::id back;
  run_on_pool(*loop, pool, away, back);
  loop->run();
  CHECK(away != std::this_thread::get_id());
  CHECK(back == std::this_thread::get_id());
}

}  // namespace
}  // namespace nrs::test
