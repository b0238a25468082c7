#include <limits>
#include <stdexcept>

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

TEST_CASE("the device gets just enough to stay busy") {
  CHECK(window(DeviceProfile::rotating(), 1 << 20) == 2);
  CHECK(window({8ms, 1e9, 8}, 4096) == 9);
  CHECK(window(DeviceProfile::flash(), 1 << 20) == 4);
  CHECK(window(DeviceProfile::flash(), 4096) == 256);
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
