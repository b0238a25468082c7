// What each policy is for, shown by example.

#include <array>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace nrs::test {
namespace {

using Order = std::vector<int>;

/// Queues `depth` consecutive requests, starting with `first`.
void add_stream(Harness& harness, Ask first, std::uint64_t depth) {
  for (; depth > 0; --depth, ++first.block) harness.add(first);
}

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

TEST_CASE("frr serves a request that a stream in the same object keeps passing") {
  Harness harness({.name = "frr", .deadline_slack = 50ms});
  add_stream(harness, {1, 10}, 4);
  harness.serve_and_refill(4);
  const Numbered& passed = harness.add({1, 0});
  for (int i = 0; i < 1000 && passed.stage() == Request::Stage::kQueued; ++i) {
    harness.serve_and_refill(4);
  }
  // Five requests of 3 ms each were queued; then the slack, and its own 3 ms.
  CHECK(harness.now - passed.arrival() == 15ms + 50ms + 3ms);
}

TEST_CASE("frr finishes a request within its service limit") {
  Harness harness({"frr"});
  for (std::uint64_t object = 0; object < 32; ++object) add_stream(harness, {object}, 8);
  const Numbered& urgent = harness.add({.object = 99, .service_limit = 30ms});
  while (urgent.stage() == Request::Stage::kQueued) harness.serve_and_refill(8);
  CHECK(harness.now - urgent.arrival() <= 30ms);
}

TEST_CASE("a flood of urgent requests takes about half the device") {
  Harness harness({"frr"});
  for (std::uint64_t object = 0; object < 64; ++object) add_stream(harness, {object}, 8);
  add_stream(harness, {.object = 99, .service_limit = 1ns}, 8);
  int urgent = 0;
  for (int i = 0; i < 10'000; ++i) urgent += harness.serve_and_refill(8).object == 99 ? 1 : 0;
  CHECK(urgent > 4500);
  CHECK(urgent < 5500);
}

TEST_CASE("frr spreads a seek over many requests, even when every one is overdue") {
  CHECK(efficiency({"fcfs"}, 0s) == doctest::Approx(1.0 / 3));
  CHECK(efficiency({"frr"}, 0s) > 0.88);
  CHECK(efficiency({"frr"}, 1h) > 0.88);
}

TEST_CASE("timeslice divides device time by share, whatever the requests cost") {
  for (const Duration epoch : {1000ms, 200ms, 5ms}) {
    Harness harness({.name = "timeslice", .epoch = epoch, .classes = {{"a", 70}, {"b", 30}}});
    add_stream(harness, {.object = 1, .class_id = 0}, 2);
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

TEST_CASE("timeslice orders each class by its own policy") {
  Harness harness({.name = "timeslice", .classes = {{"a", 1, "fcfs"}, {"b", 1, "greedy"}}});
  for (const std::uint64_t block : {2U, 1U, 0U}) {
    harness.add({.block = block, .class_id = 0});
    harness.add({.block = block, .class_id = 1});
  }
  CHECK(harness.drain() == Order{0, 2, 4, 5, 3, 1});
}

}  // namespace
}  // namespace nrs::test
