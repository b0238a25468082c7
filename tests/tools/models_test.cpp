// The simulator's models, against figures that can be worked out by hand.

#include <doctest/doctest.h>

#include "tests/support/results.hpp"
#include "tests/support/sizes.hpp"
#include "tools/common/units.hpp"
#include "tools/sim/disk_model.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using sim::DeviceSetup;
using Spans = std::vector<sim::ByteRange>;

Spans place(sim::ExtentAllocator& allocator, std::uint64_t object, std::uint64_t mib,
            std::uint64_t count, Direction direction = Direction::kWrite) {
  Spans spans;
  allocator.map(object, mib * kMiB, count * kMiB, direction, spans);
  for (sim::ByteRange& span : spans) span = {span.address / kMiB, span.length / kMiB};
  return spans;
}

TEST_CASE("files that grow in turn are cut at the sizes of pre-allocation") {
  sim::ExtentAllocator allocator;
  for (std::uint64_t mib = 0; mib < 24; ++mib) {
    for (const std::uint64_t object : {1U, 2U}) place(allocator, object, mib, 1);
  }
  CHECK(place(allocator, 1, 0, 24, Direction::kRead) ==
        Spans{{0, 1}, {2, 1}, {4, 2}, {8, 4}, {16, 8}, {32, 8}});
}

TEST_CASE("a file that is written alone, or never, is in one piece") {
  sim::ExtentAllocator allocator;
  for (std::uint64_t mib = 0; mib < 24; ++mib) place(allocator, 1, mib, 1);
  CHECK(place(allocator, 1, 0, 24, Direction::kRead) == Spans{{0, 24}});
  CHECK(place(allocator, 2, 0, 100, Direction::kRead).size() == 1);
}

/// The jobs, which are numbered in order, as they end: "job@ms".
std::string ends_of(const DeviceSetup& setup, const Spans& jobs) {
  sim::EventQueue events;
  std::string ends;
  sim::DiskModel device(setup, events, [&](std::size_t job) {
    ends += std::to_string(job) + "@" + std::to_string(events.elapsed() / 1ms) + " ";
  });
  for (std::size_t i = 0; i < jobs.size(); ++i) device.submit(i, {&jobs[i], 1}, Direction::kRead);
  while (events.step(Time::max())) {
  }
  return ends;
}

TEST_CASE("a disk seeks unless it can go on in place, which its queue helps it to") {
  DeviceSetup disk{.profile = {10ms, 1e6, 1}};
  const Spans jobs{{0, 1000}, {9000, 1000}, {1000, 1000}};
  CHECK(ends_of(disk, jobs) == "0@11 2@12 1@23 ");
  disk.queue_depth = 1;
  CHECK(ends_of(disk, jobs) == "0@11 1@22 2@33 ");
  disk.elevator = DeviceSetup::Elevator::kDeadline;
  CHECK(ends_of(disk, jobs) == "0@11 2@12 1@23 ");
}

TEST_CASE("RAID 0 shares a large request among its spindles, and flash positions in parallel") {
  DeviceSetup device{.profile = {10ms, 4e6, 4}, .stripe = 1000};
  CHECK(ends_of(device, {{0, 8000}}) == "0@12 ");
  CHECK(ends_of(device, {{0, 1000}, {8000, 1000}, {1000, 1000}}) == "0@11 2@11 1@22 ");
  device.layout = DeviceSetup::Layout::kChannels;
  CHECK(ends_of(device, {{0, 4000}, {8000, 4000}}) == "0@11 1@12 ");
}

TEST_CASE("the deadline elevator leaves its sweep for an expired read, and lets writes in") {
  sim::Elevator elevator(DeviceSetup::Elevator::kDeadline);
  elevator.add({{500, 1}, Direction::kRead, 0, Time()});
  elevator.take(Time());
  elevator.add({{5, 1}, Direction::kRead, 1, Time()});
  elevator.add({{7, 1}, Direction::kWrite, 2, Time()});
  for (std::uint64_t i = 0; i < 99; ++i) {
    elevator.add({{1000 + i, 1}, Direction::kRead, 3, Time() + 1s});
  }
  std::vector<std::size_t> order;
  while (!elevator.empty()) order.push_back(elevator.take(Time() + 1s).job);
  CHECK(std::ranges::find(order, 1) - order.begin() == 15);
  CHECK(std::ranges::find(order, 2) - order.begin() == 47);
}

TEST_CASE("sizes are read as people write them") {
  for (const char* text : {"64k", "64K", "64KiB", " 64 KiB ", "65536"}) {
    CHECK(must(tools::parse_size(text)) == 65'536);
  }
  CHECK(must(tools::parse_size("1.5GB")) == 1'500'000'000);
  for (const char* text : {"", "k", "-1", "64Kb", "1e3", "99999999999T"}) {
    CHECK(!tools::parse_size(text));
  }
}

}  // namespace
}  // namespace nrs::test
