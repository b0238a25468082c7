#include <limits>
#include <stdexcept>
#include <tuple>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace nrs::test {
namespace {

std::size_t window(const DeviceProfile& profile, std::uint32_t length) {
  Harness harness({"fcfs"}, profile);
  for (std::uint64_t object = 0; object < 1000; ++object) {
    harness.add({.object = object, .length = length});
  }
  std::size_t dispatched = 0;
  while (harness.scheduler.next(harness.now).request != nullptr) ++dispatched;
  return dispatched;
}

/// Holds one request back for a second.
class Delaying final : public Policy {
 public:
  void enqueue(Request& request, Time /*now*/) override { held_ = &request; }
  void cancel(Request& /*request*/) override { held_ = nullptr; }
  Decision next(Time now) override {
    const Time due = held_->arrival() + 1s;
    return now < due ? Decision{.retry_at = due} : Decision{std::exchange(held_, nullptr)};
  }

 private:
  Request* held_ = nullptr;
};

TEST_CASE("the window holds three latencies of long requests, or 32 seeks for each unit") {
  CHECK(window(DeviceProfile::rotating(), 1 << 20) == 5);
  CHECK(window({8ms, 1e9, 4}, 4096) == 126);
  CHECK(window({8ms, 1e9, 1}, 4096) == 32);
  CHECK(window(DeviceProfile::flash(), 1 << 20) == 12);
  CHECK(window(DeviceProfile::flash(), 4096) == 256);
  CHECK(window({.positioning = 8ms, .bytes_per_second = 1e9, .window = 100ms}, 1 << 20) == 88);
}

TEST_CASE("reads, writes and syncs have their own costs") {
  Harness harness({"fcfs"}, {2ms, 1e6, 1, /*write_positioning=*/5ms, 0.5e6, /*sync=*/20ms});
  harness.add({1});
  harness.add({2, 0, Direction::kWrite});
  Numbered sync;
  sync.direction = Direction::kWrite;
  sync.is_sync = true;
  harness.scheduler.enqueue(sync, harness.now);
  for (const Duration elapsed : {3ms, 10ms, 30ms}) {
    harness.serve();
    CHECK(harness.now == Time(elapsed));
  }
}

TEST_CASE("only a request that is done teaches, and only one that used the device is charged") {
  using enum Scheduler::Outcome;
  for (const Scheduler::Outcome outcome : {kDone, kFailed, kCancelled, kCached}) {
    Scheduler scheduler;
    const DeviceProfile before = scheduler.device().profile();
    Request request;
    request.length = kUnit;
    for (Time now; now < Time(2s); ++request.object) {
      scheduler.enqueue(request, now);
      REQUIRE(scheduler.next(now).request == &request);
      scheduler.complete(request, now += 10ms, outcome);
    }
    CHECK((scheduler.device().profile() != before) == (outcome == kDone));
    CHECK((scheduler.stats()[0].device_time > 0s) == (outcome == kDone || outcome == kFailed));
  }
}

TEST_CASE("a request costs a seek unless it starts where the last one ended") {
  Harness harness({"fcfs"});
  for (const Ask& ask : {Ask{1, 0}, Ask{1, 1}, Ask{2, 2}}) harness.add(ask);
  for (const Duration elapsed : {3ms, 4ms, 7ms}) {
    harness.serve();
    CHECK(harness.now == Time(elapsed));
  }
}

TEST_CASE("a registered policy works alone and within a class") {
  PolicyRegistry registry;
  registry.add("delaying", [](const PolicyContext&) { return std::make_unique<Delaying>(); });
  const PolicyConfig nested{.name = "timeslice", .classes = {{"a", 1, "delaying"}}};
  for (const PolicyConfig& config : {PolicyConfig{"delaying"}, nested}) {
    Harness harness(config, kSlowDisk, registry);
    const Request* request = &harness.add({});
    const Decision early = harness.scheduler.next(Time(10ms));
    CHECK(early.request == nullptr);
    CHECK(early.retry_at == Time(1s));
    CHECK(harness.scheduler.next(early.retry_at).request == request);
  }
  CHECK_THROWS_WITH(registry.add("frr", nullptr), "there is already a policy named 'frr'");
}

TEST_CASE("adjacent requests with one key are dispatched as one, up to a bound") {
  for (const char* name : {"fcfs", "frr", "greedy", "timeslice"}) {
    Harness harness({.name = name, .quantum = 1s});
    harness.add_stream({.block = 0, .merge_key = 1}, 3);
    harness.add_stream({.block = 3, .merge_key = 2}, 300);
    harness.add_stream({.block = 303}, 2);
    CHECK(harness.drain() == std::vector<int>{0, 3, 259, 303, 304});
    CHECK(harness.requests[0].merged() == &harness.requests[1]);
    CHECK(harness.requests[2].merged() == nullptr);
    CHECK(harness.scheduler.stats()[0].merged == 300);
  }
}

TEST_CASE("stats are kept for each class and policy") {
  const std::vector<ClassConfig> classes{{"a"}, {"b"}};
  Harness harness({.name = "fcfs", .classes = classes});
  harness.add({.object = 1, .class_id = 1});
  harness.add({.object = 2, .class_id = 1, .service_limit = 5ms});
  harness.scheduler.cancel(harness.add({.class_id = 1}));
  harness.drain();
  harness.add({.class_id = 1});
  harness.scheduler.reconfigure({.name = "frr", .classes = classes}, kSlowDisk, harness.now);

  const std::span<const ClassStats> rows = harness.scheduler.stats();
  REQUIRE(rows.size() == 4);
  CHECK(std::tie(rows[1].policy, rows[1].name, rows[1].queued) == std::tuple("frr", "b", 1U));
  const ClassStats& old = rows[3];
  CHECK(std::tie(old.policy, old.name, old.queued) == std::tuple("fcfs", "b", 0U));
  CHECK(std::tie(old.dispatched, old.cancelled, old.late, old.bytes) ==
        std::tuple(2U, 1U, 1U, 2 * kUnit));
  CHECK(std::tie(old.device_time, old.wait_time) == std::tuple(6ms, 3ms));
  CHECK(std::tie(old.waits[0], old.waits[12]) == std::tuple(1U, 1U));  // 0, and 2,048 to 4,095 us
}

TEST_CASE("a queued request keeps the name of its class across a change") {
  Harness harness({.name = "timeslice", .classes = {{"a"}, {"b"}, {"c"}}});
  const Request& in_a = harness.add({.class_id = 0});
  const Request& in_c = harness.add({.class_id = 2});
  harness.scheduler.reconfigure({.classes = {{"new"}, {"a"}}}, kSlowDisk, harness.now);
  CHECK(in_a.class_id == 1);
  CHECK(in_c.class_id == 0);
}

TEST_CASE("a change that is refused changes nothing") {
  Harness harness({"fcfs"});
  for (const std::uint64_t block : {2U, 1U}) harness.add({1, block});
  CHECK_THROWS(harness.scheduler.reconfigure({"lifo"}, DeviceProfile::flash(), harness.now));
  CHECK(harness.scheduler.device().seek_cost() == 2ms);
  CHECK_THROWS(harness.scheduler.reconfigure({"frr"}, DeviceProfile{-1s}, harness.now));
  CHECK(harness.drain() == std::vector<int>{0, 1});
}

TEST_CASE("a scheduler that is holding requests back can still be emptied") {
  Harness harness(
      {.name = "timeslice", .epoch = 1h, .strict = true, .classes = {{"a", 1}, {"b", 1'000'000}}});
  harness.add_stream({}, 4);
  harness.serve();
  harness.serve();
  REQUIRE(harness.scheduler.next(harness.now).retry_at == Time(1h));
  CHECK(harness.scheduler.cancel_oldest() == &harness.requests[2]);
  CHECK(harness.scheduler.cancel_oldest() == &harness.requests[3]);
  CHECK(harness.scheduler.cancel_oldest() == nullptr);
}

TEST_CASE("the expected wait follows the queue") {
  Harness harness({"fcfs"});
  for (std::uint64_t object = 0; object < 110; ++object) harness.add({object});
  for (int i = 0; i < 10; ++i) harness.serve();
  CHECK(harness.scheduler.expected_wait(harness.now) == 300ms);
  harness.scheduler.reconfigure({.estimator = Estimator::Method::kMax}, kSlowDisk, harness.now);
  CHECK(harness.scheduler.expected_wait(harness.now) == 30ms);
}

TEST_CASE("one class's backlog is not another's expected wait") {
  Harness harness({.name = "timeslice", .classes = {{"a", 1}, {"b", 1}}});
  for (std::uint64_t object = 0; object < 10'000; ++object) harness.add({object});
  for (std::uint64_t object = 0; object < 20; ++object) harness.add({object, 9, {}, 1});
  while (harness.scheduler.stats()[1].queued > 10) harness.serve();
  CHECK(harness.scheduler.expected_wait(harness.now, 0) > 25s);
  // Ten of 3 ms, at half of the device.
  CHECK(harness.scheduler.expected_wait(harness.now, 1) == 60ms);
}

TEST_CASE("a request that is held for a probe is still queued, and can be cancelled or moved") {
  for (const bool cancels : {true, false}) {
    Harness harness({});
    Scheduler& scheduler = harness.scheduler;
    scheduler.reconfigure({}, std::nullopt, harness.now);
    for (std::uint64_t object = 0; object < 1000; ++object) {
      harness.add({object, 0, {}, 0, {}, 1 << 20});
    }
    std::deque<Request*> given;
    while (scheduler.device().in_flight() == given.size()) {
      if (!given.empty()) {
        scheduler.complete(*given.front(), harness.now += 10ms);
        given.pop_front();
      }
      while (Request* request = scheduler.next(harness.now).request) given.push_back(request);
      REQUIRE(scheduler.queued() > 0);
    }
    const auto queued = static_cast<std::size_t>(
        std::ranges::count(harness.requests, Request::Stage::kQueued, &Request::stage));
    CHECK(std::tuple(scheduler.queued(), scheduler.stats()[0].queued) ==
          std::tuple(queued, queued));
    if (!cancels) scheduler.reconfigure({"fcfs"}, kSlowDisk, harness.now);
    std::size_t cancelled = 0;
    while (scheduler.cancel_oldest() != nullptr) ++cancelled;
    CHECK(cancelled == queued);
    CHECK(scheduler.device().in_flight() == given.size());
  }
}

TEST_CASE("a turn outlasts an empty queue if more follows") {
  for (const bool more_follows : {true, false}) {
    Harness harness({.name = "frr", .quantum = 1s}, {2ms, 1e9, 1});
    harness.add_stream({1}, 3);
    harness.requests.back().more_follows = more_follows;
    const Request* other = &harness.add({2});
    for (int i = 0; i < 3; ++i) REQUIRE(harness.scheduler.next(harness.now).request != nullptr);
    CHECK(harness.scheduler.next(harness.now).request == (more_follows ? nullptr : other));
    const Request* following = &harness.add({1, 3});
    if (more_follows) CHECK(harness.scheduler.next(harness.now).request == following);
  }
}

TEST_CASE("a bad config is refused with its cause") {
  const auto sliced = [](std::vector<ClassConfig> classes) {
    const Scheduler scheduler({.name = "timeslice", .classes = std::move(classes)});
  };
  CHECK_THROWS_WITH(Scheduler({"lifo"}),
                    "unknown policy 'lifo'; the policies are fcfs, frr, greedy, timeslice");
  CHECK_THROWS_WITH(sliced({{"a", 0}}), "class 'a' needs a share from 1 to 1000000");
  CHECK_THROWS_WITH(sliced({{"a", 1}, {"a", 2}}), "class 'a' is listed twice");
  CHECK_THROWS_WITH(sliced({{"a", 1, "timeslice"}}),
                    "class 'a' cannot have time slices within its time slice");
  CHECK_THROWS_WITH(sliced(std::vector<ClassConfig>(65)), "there can be 64 classes at most");
  CHECK_THROWS_AS(Scheduler({.name = "timeslice", .epoch = 0s}), std::invalid_argument);
  CHECK_THROWS_AS(Scheduler({.quantum = -1s}), std::invalid_argument);
}

TEST_CASE("an impossible device is refused") {
  const double not_a_number = std::numeric_limits<double>::quiet_NaN();
  for (const DeviceProfile& profile :
       {DeviceProfile{-1ms, 1e6, 1}, DeviceProfile{1ms, 0, 1}, DeviceProfile{1ms, not_a_number, 1},
        DeviceProfile{1ms, 1e6, 0}}) {
    CHECK_THROWS_AS(Scheduler({}, profile), std::invalid_argument);
  }
}

}  // namespace
}  // namespace nrs::test
