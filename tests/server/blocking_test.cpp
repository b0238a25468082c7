// The scheduler's front for threads that block. It is here so that it runs under ThreadSanitizer.

#include <atomic>
#include <future>
#include <thread>

#include <doctest/doctest.h>

#include <nrs/blocking.hpp>

namespace nrs::test {
namespace {

void wait_for_queued(BlockingScheduler& scheduler, std::size_t count) {
  while (scheduler.with([](const Scheduler& core, Time) { return core.queued(); }) != count) {
    std::this_thread::yield();
  }
}

TEST_CASE("threads take turns within the window, and a limit wakes them by itself") {
  BlockingScheduler scheduler({.fixed_window = 2});
  scheduler.with(
      [](Scheduler& core, Time) { core.set_tenant(0, {.limit = {.requests_per_second = 200}}); });
  std::atomic<int> inside = 0;
  std::atomic<int> faults = 0;
  std::vector<std::jthread> threads;
  threads.reserve(8);
  for (std::uint64_t number = 0; number < 8; ++number) {
    threads.emplace_back([&, number] {
      Request request;
      request.object = number;
      request.tenant = number % 4;
      for (int i = 0; i < 30 && scheduler.wait(request); ++i) {
        if (++inside > 2) ++faults;
        std::this_thread::yield();
        --inside;
        scheduler.complete(request);
      }
    });
  }
  threads.clear();
  CHECK(faults == 0);
  CHECK(scheduler.with([](const Scheduler& core, Time) { return core.stats()[0].dispatched; }) ==
        240);
}

TEST_CASE("a wait ends when it is stopped, or when the scheduler is closed") {
  BlockingScheduler scheduler({.fixed_window = 1});
  Request first;
  REQUIRE(scheduler.wait(first));
  const auto wait = [&](const std::stop_token& stop) {
    Request request;
    return scheduler.wait(request, stop);
  };
  const std::stop_source leaving;
  auto stopped = std::async(std::launch::async, wait, leaving.get_token());
  auto closed = std::async(std::launch::async, wait, std::stop_token());
  wait_for_queued(scheduler, 2);
  leaving.request_stop();
  CHECK_FALSE(stopped.get());
  wait_for_queued(scheduler, 1);
  scheduler.close();
  CHECK_FALSE(closed.get());
  scheduler.complete(first);
  CHECK_FALSE(wait({}));
}

}  // namespace
}  // namespace nrs::test
