// Seeded schedules of faults, and the bounds on reading twice.

#include <random>

#include <doctest/doctest.h>

#include "client/src/logic/source_discovery.hpp"
#include "tests/client/world.hpp"

namespace nrs::test {
namespace {

class Schedule {
 public:
  explicit Schedule(std::uint32_t seed) : random_(seed) {}

  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }
  Duration time_below(std::chrono::milliseconds limit) {
    return Duration(static_cast<Duration::rep>(below(static_cast<std::uint64_t>(limit.count())))) *
           1'000'000;
  }

  FakeServer server() {
    return {1ms + time_below(60ms), 1e6 * static_cast<double>(1 + below(200))};
  }

  /// Once, or on and off.
  void afflict(World& world, std::size_t victim) {
    constexpr std::array kFaults{&FakeServer::frozen, &FakeServer::dead, &FakeServer::failing,
                                 &FakeServer::deferring};
    Duration time = world.now();
    for (std::uint64_t changes = 1 + below(2) * below(12); changes > 0; --changes) {
      FakeServer next = server();
      const std::uint64_t fault = below(kFaults.size() + 2);
      if (fault < kFaults.size()) next.*kFaults[fault] = true;
      if (fault == kFaults.size()) next.rate /= 1000;
      time += time_below(150ms);
      world.at(time, [&world, victim, next] { world.servers[victim] = next; });
    }
  }

  client::Piece request() {
    client::Piece extents(below(2) == 0 ? 1 : 1 + below(6));
    for (client::Extent& extent : extents) {
      extent = {below(1 << 20) * kKiB, below(below(2) == 0 ? 8 : 700 / extents.size()) * kKiB};
    }
    return extents;
  }

 private:
  std::mt19937_64 random_;
};

// The world itself checks the bytes, and that no loser can write after its read has ended.
void survive(BalancerConfig rules, std::uint32_t seed) {
  Schedule schedule(seed);
  rules.max_active = 1 + schedule.below(3);
  const std::size_t first = schedule.below(2);  // 1 puts them behind a redirector
  std::vector<FakeServer> servers(first + 2 + schedule.below(3));
  for (std::size_t i = first; i < servers.size(); ++i) {
    servers[i] = schedule.server();
    if (first > 0) servers[0].members.push_back(i);
  }
  World world(rules, servers, first, seed);
  const std::size_t healthy = first + schedule.below(servers.size() - first);
  for (std::size_t i = first; i < servers.size(); ++i) {
    if (i != healthy) schedule.afflict(world, i);
  }
  for (int i = 0; i < 8; ++i) {
    world.submit(schedule.request());
    world.idle(schedule.time_below(100ms));
  }
  world.finish();
  if (world.ended.size() != 8 || world.failed_reads() > 0) FAIL("seed ", seed);
}

TEST_CASE("with one healthy source, reads are right whatever the others do") {
  for (std::uint32_t seed = 1; seed <= 2000; ++seed) survive(BalancerConfig::adaptive(), seed);
  for (std::uint32_t seed = 1; seed <= 1000; ++seed) survive(BalancerConfig::cms(), seed);
}

/// Each source in turn makes its pieces late, though not so late as to time out.
void take_turns_at_being_late(World& world, Duration late, int reads) {
  for (int i = 0; i < reads; ++i) {
    for (FakeServer& server : world.servers) server.round_trip = 1ms;
    if (i % 8 == 7) world.servers[static_cast<std::size_t>(i / 8 % 2)].round_trip = late;
    world.read(2 * kPiece);
    world.idle(late);
  }
}

TEST_CASE("at worst, speculation and probes read 1% more, and one piece") {
  World world(BalancerConfig::adaptive(), {FakeServer{}, FakeServer{}});
  take_turns_at_being_late(world, 90ms, 800);
  const std::uint64_t over_read = world.bytes_requested - world.bytes_wanted;
  CHECK(over_read <= world.bytes_wanted / 100 + kPiece);
  CHECK(over_read >= world.bytes_wanted / 100 - kPiece);  // the bound is reached
  CHECK(world.counts(0).stalls + world.counts(1).stalls == 0);
}

TEST_CASE("a source that stalls or fails wastes no more than its window, and one piece") {
  for (const auto fault : {&FakeServer::frozen, &FakeServer::dead, &FakeServer::deferring}) {
    const FakeServer server{.round_trip = 1ms, .rate = 100e6};
    World world(BalancerConfig::adaptive(), {server, server});
    world.at(500ms, [&] { world.servers[0].*fault = true; });
    world.stream(8 * kMiB, 4, 1s);
    constexpr std::uint64_t kWindow = 2'500'000;  // 25 ms at its rate
    CHECK(world.counts(0).wasted_bytes > 0);
    CHECK(world.counts(0).wasted_bytes <= kWindow + kPiece);
    CHECK(world.bytes_requested - world.bytes_wanted ==
          world.counts(0).wasted_bytes + world.counts(1).wasted_bytes);
  }
}

TEST_CASE("without errors, the cms profile reads no piece more than twice") {
  World world(BalancerConfig::cms(), {FakeServer{}, FakeServer{}});
  world.stream(kKiB, 1, 6s);
  take_turns_at_being_late(world, 2s, 200);
  std::map<std::uint64_t, int> times_asked;
  int most = 0;
  for (const World::Request& request : world.requests) {
    most = std::max(most, ++times_asked[request.piece[0].offset]);
  }
  CHECK(most == 2);
}

TEST_CASE(
    "a redirector is asked again if the server that it was told to leave out leads back to it") {
  using client::SourceDiscovery;
  SourceDiscovery discovery(client::BalancerConfig::adaptive());
  const client::SourceId top = discovery.add();
  Time now = Time() + 1h;
  const auto opens = [&] {
    std::vector<client::SourceId> started;
    discovery.decide(SourceDiscovery::Demand::kAny, now, 1, started);
    return started;
  };
  REQUIRE(opens() == std::vector{top});
  const client::SourceId slow = discovery.add();
  REQUIRE(discovery.referred(top, slow, now));
  now += 2s;
  REQUIRE(opens() == std::vector{top});
  REQUIRE(discovery.is_tried(slow));

  CHECK_FALSE(discovery.referred(slow, top, now));
  discovery.failed(top, client::FailureKind::kNotFound, now);
  CHECK_FALSE(discovery.is_tried(slow));
  CHECK(opens() == std::vector{top});
  discovery.failed(top, client::FailureKind::kNotFound, now);
  CHECK(discovery.check_exhausted());
}

}  // namespace
}  // namespace nrs::test
