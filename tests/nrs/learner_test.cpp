// A scheduler that is told nothing of its device, before devices that it has to find out.

#include <algorithm>
#include <map>
#include <random>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace nrs::test {
namespace {

struct Load {
  std::uint32_t length;
  bool sequential;
};

struct Outcome {
  DeviceProfile learned;
  double bytes_per_second;  // in the second half of the run
};

/// A device whose heads position at once and share one channel. Its times vary by a fifth.
class NoisyDevice {
 public:
  explicit NoisyDevice(const DeviceProfile& truth) : truth_(truth), heads_(truth.parallelism) {}

  /// Returns when the request ends.
  Time start(const Request& request, Time now) {
    const bool in_place = Place(request.object, request.offset) == head_;
    head_ = {request.object, request.offset + request.length};
    Time& head = *std::ranges::min_element(heads_);
    const Time positioned = std::max(head, now) + vary(in_place ? 0s : truth_.positioning);
    const Duration transfer = vary(Seconds(request.length / truth_.bytes_per_second));
    return head = channel_ = std::max(channel_, positioned) + transfer;
  }

 private:
  using Place = std::pair<std::uint64_t, std::uint64_t>;

  Duration vary(Seconds time) {
    return std::chrono::round<Duration>(time * std::uniform_real_distribution(0.8, 1.2)(random_));
  }

  DeviceProfile truth_;
  std::vector<Time> heads_;
  Time channel_;
  Place head_;
  std::minstd_rand random_{1};
};

/// Runs 64 readers with eight requests in flight each.
Outcome run(const DeviceProfile& truth, const Load& load, Duration length) {
  Scheduler scheduler;
  NoisyDevice device(truth);
  std::vector<Request> requests(512);
  Time now;
  for (std::size_t i = 0; i < requests.size(); ++i) {
    requests[i].object = i / 8;
    requests[i].offset = i % 8 * load.length * (load.sequential ? 1 : 3);
    requests[i].length = load.length;
    scheduler.enqueue(requests[i], now);
  }
  std::multimap<Time, Request*> in_flight;
  double bytes = 0;
  while (now < Time(length)) {
    while (Request* next = scheduler.next(now).request) {
      in_flight.emplace(device.start(*next, now), next);
    }
    const auto [ends, done] = *in_flight.begin();
    in_flight.erase(in_flight.begin());
    scheduler.complete(*done, now = ends);
    if (now > Time(length / 2)) bytes += done->length;
    done->offset += std::uint64_t{load.length} * (load.sequential ? 8 : 24);
    scheduler.enqueue(*done, now);
  }
  return {scheduler.device().profile(), bytes / Seconds(length / 2).count()};
}

double seek_ms(const DeviceProfile& profile) {
  return 1000 * Seconds(profile.positioning).count() / profile.parallelism;
}

TEST_CASE("a disk's seek and bandwidth are learned from streams") {
  const auto [learned, rate] = run({8ms, 200e6, 1}, {1 << 20, true}, 20s);
  CHECK(seek_ms(learned) == doctest::Approx(8).epsilon(0.15));
  CHECK(learned.bytes_per_second == doctest::Approx(200e6).epsilon(0.05));
  CHECK(learned.parallelism <= 2);
  CHECK(rate > 0.87 * 200e6);
}

TEST_CASE("the time of small random reads is put down to seeks") {
  const auto [learned, rate] = run({8ms, 200e6, 1}, {4096, false}, 20s);
  CHECK(seek_ms(learned) == doctest::Approx(8).epsilon(0.1));
  CHECK(learned.parallelism <= 2);
}

TEST_CASE("the spindles of a RAID set are found and kept busy") {
  const auto [learned, rate] = run({8ms, 1e9, 16}, {4096, false}, 20s);
  CHECK(learned.parallelism >= 8);
  CHECK(learned.parallelism <= 32);
  CHECK(rate > 0.8 * 16 * 4096 / 0.008);
}

TEST_CASE("flash is kept busy") {
  const auto [learned, rate] = run({400us, 3e9, 32}, {4096, false}, 1s);
  CHECK(seek_ms(learned) < 0.02);
  CHECK(rate > 0.8 * 32 * 4096 / 400e-6);
}

}  // namespace
}  // namespace nrs::test
