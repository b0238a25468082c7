// What each policy is for, shown by example.

#include <algorithm>
#include <array>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace nrs::test {
namespace {

using Order = std::vector<int>;

/// The part of the device's time that 16 sequential readers spend on transfer.
double efficiency(const PolicyConfig& config, Duration head_start) {
  Harness harness(config);
  for (std::uint64_t block = 0; block < 8; ++block) {
    for (std::uint64_t object = 0; object < 16; ++object) harness.add({object, block});
  }
  harness.now += head_start;
  const Time start = harness.now;
  constexpr int kRequests = 128;
  for (int i = 0; i < kRequests; ++i) harness.serve_and_refill(8);
  return kRequests * Seconds(1ms) / (harness.now - start);
}

TEST_CASE("fcfs serves in arrival order") {
  Harness harness({"fcfs"});
  for (const Ask& ask : {Ask{2, 5}, Ask{1, 9}, Ask{2, 0}}) harness.add(ask);
  CHECK(harness.drain() == Order{0, 1, 2});
}

TEST_CASE("greedy sweeps by object and offset, and leaves what is behind the head for later") {
  Harness harness({"greedy"});
  for (const Ask& ask : {Ask{2, 5}, Ask{1, 9}, Ask{2, 0}, Ask{3, 0}}) harness.add(ask);
  CHECK(harness.serve().id == 1);
  CHECK(harness.serve().id == 2);
  harness.add({1, 0});
  harness.add({2, 7});
  CHECK(harness.drain() == Order{0, 5, 3, 4});
}

TEST_CASE("frr gives each object a quantum in turn, in offset order") {
  Harness harness({.name = "frr", .quantum = 4ms});  // a seek and two requests
  for (const std::uint64_t block : {2U, 1U, 0U}) harness.add({7, block});
  for (const std::uint64_t block : {0U, 1U, 2U}) harness.add({3, block});
  CHECK(harness.drain() == Order{2, 1, 3, 4, 0, 5});
}

TEST_CASE("frr keeps the reads and the writes of an object apart") {
  Harness harness({"frr"});
  for (std::uint64_t block = 0; block < 4; ++block) {
    harness.add({1, block, block % 2 == 0 ? Direction::kRead : Direction::kWrite});
  }
  CHECK(harness.drain() == Order{0, 2, 1, 3});
}

TEST_CASE("frr serves a request that a stream keeps passing once it is overdue") {
  Harness harness({.name = "frr", .quantum = 1h, .deadline_slack = 50ms});
  harness.add_stream({1, 10}, 4);
  harness.serve_and_refill(4);
  const Numbered& passed = harness.add({1, 0});
  for (int i = 0; i < 1000 && passed.stage() == Request::Stage::kQueued; ++i) {
    harness.serve_and_refill(4);
  }
  // Five requests of 3 ms each were queued; then the slack, and its own 3 ms.
  CHECK(harness.now - passed.arrival() == 15ms + 50ms + 3ms);
}

TEST_CASE("frr shares one object among its readers") {
  constexpr std::uint64_t kApart = 1'000'000;
  Harness harness({"frr"});
  std::array<int, 8> served{};
  for (std::uint64_t i = 0; i < served.size(); ++i) harness.add_stream({1, i * kApart}, 8);
  for (int i = 0; i < 40'000; ++i) ++served.at(harness.serve_and_refill(8).offset / kUnit / kApart);
  CHECK(std::ranges::min(served) > 4750);
  CHECK(harness.now < Time(42s));
}

TEST_CASE("frr finishes a request within its service limit") {
  Harness harness({"frr"});
  for (std::uint64_t object = 0; object < 32; ++object) harness.add_stream({object}, 8);
  const Numbered& urgent = harness.add({.object = 99, .service_limit = 30ms});
  while (urgent.stage() == Request::Stage::kQueued) harness.serve_and_refill(8);
  CHECK(harness.now - urgent.arrival() <= 30ms);
}

TEST_CASE("a flood of urgent requests gets half the device, and its turns in the other half") {
  for (const std::uint64_t others : {1U, 64U}) {
    Harness harness({"frr"});
    for (std::uint64_t object = 0; object < others; ++object) harness.add_stream({object}, 8);
    harness.add_stream({.object = 99, .service_limit = 1ns}, 8);
    double urgent = 0;
    for (int i = 0; i < 10'000; ++i) urgent += harness.serve_and_refill(8).object == 99 ? 1 : 0;
    CHECK(urgent / 10'000 < 0.52 + 0.5 / static_cast<double>(others + 1));
    CHECK(urgent / 10'000 > 0.48);
  }
}

TEST_CASE("frr spreads a seek over many requests, even when every one is overdue") {
  CHECK(efficiency({"fcfs"}, 0s) == doctest::Approx(1.0 / 3));
  CHECK(efficiency({"frr"}, 0s) > 0.88);
  CHECK(efficiency({"frr"}, 1h) > 0.88);
}

TEST_CASE("timeslice divides device time by share, whatever the requests cost") {
  for (const Duration epoch : {1000ms, 200ms, 5ms}) {
    Harness harness({.name = "timeslice", .epoch = epoch, .classes = {{"a", 70}, {"b", 30}}});
    harness.add_stream({.object = 1, .class_id = 0}, 2);
    for (std::uint64_t object = 2; object < 50; ++object) {
      harness.add({.object = object, .class_id = 1, .length = 7 * kUnit});
    }
    std::array<Duration, 2> used{};
    while (harness.now < Time(20s)) {
      const Time before = harness.now;
      const std::uint16_t served = harness.serve_and_refill(2).class_id;
      used.at(served) += harness.now - before;
    }
    CHECK(used[0] / Seconds(20) == doctest::Approx(0.7).epsilon(0.002));
  }
}

/// The part of 20 s that class 0 gets, when it asks again `think_time` after each answer and class
/// 1 always has work.
double share_of_a_lone_reader(const DeviceProfile& profile, Duration think_time) {
  Harness harness({.name = "timeslice", .classes = {{"a", 70}, {"b", 30}}}, profile);
  harness.add_stream({.object = 2, .class_id = 1}, 8);
  Time asks_at;
  std::uint64_t block = 0;
  const auto pass_time = [&](Time until) {
    if (asks_at <= until) {
      harness.now = std::exchange(asks_at, Time::max());
      harness.add({.object = 1, .block = block++});
    }
    harness.now = until;
  };
  while (harness.now < Time(20s)) {
    const auto [request, retry_at] = harness.scheduler.next(harness.now);
    if (request == nullptr) {
      pass_time(std::min(retry_at, asks_at));
      continue;
    }
    pass_time(harness.now + harness.scheduler.device().busy());
    harness.scheduler.complete(*request, harness.now);
    if (request->class_id == 0) asks_at = harness.now + think_time;
    if (request->class_id == 1) harness.add({2, request->offset / kUnit + 8, Direction::kRead, 1});
  }
  return harness.scheduler.stats()[0].device_time / Seconds(20);
}

TEST_CASE("timeslice gives a class with one request at a time its slice") {
  // The disk waits for the class, whose 0.1 ms between requests of 1 ms count against its slice.
  CHECK(share_of_a_lone_reader(kSlowDisk, 100us) == doctest::Approx(0.7 / 1.1).epsilon(0.01));
  // Flash never waits, but comes back to the class after each request of the other.
  CHECK(share_of_a_lone_reader({0s, 1e6, 32}, 100us) == doctest::Approx(0.5).epsilon(0.01));
  // A slow reader is not waited for, and does not wait for the other's slice either.
  CHECK(share_of_a_lone_reader(kSlowDisk, 27ms) == doctest::Approx(0.1).epsilon(0.01));
}

TEST_CASE("an idle class's time goes to the others, unless slices are strict") {
  for (const bool strict : {false, true}) {
    Harness harness(
        {.name = "timeslice", .epoch = 200ms, .strict = strict, .classes = {{"a", 70}, {"b", 30}}});
    harness.add_stream({.class_id = 1}, 8);
    while (harness.now < Time(20s)) harness.serve_and_refill(8);
    CHECK(harness.scheduler.stats()[1].device_time / Seconds(20) ==
          doctest::Approx(strict ? 0.3 : 1).epsilon(0.002));
  }
}

TEST_CASE("timeslice orders each class by its own policy") {
  Harness harness({.name = "timeslice", .classes = {{"a", 1, "fcfs"}, {"b", 1, "greedy"}}});
  for (const std::uint64_t block : {2U, 1U, 0U}) {
    harness.add({.block = block, .class_id = 0});
    harness.add({.block = block, .class_id = 1});
  }
  CHECK(harness.drain() == Order{5, 3, 1, 0, 2, 4});
}

}  // namespace
}  // namespace nrs::test
