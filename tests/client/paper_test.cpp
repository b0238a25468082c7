// The cms profile, rule by rule, in virtual time.

#include <doctest/doctest.h>

#include "tests/client/world.hpp"

namespace nrs::test {
namespace {

using Ids = std::vector<std::size_t>;

/// A ranking whose sources have the given qualities from earlier files.
struct Ranked : client::SourceRanking {
  explicit Ranked(std::initializer_list<Duration> qualities)
      : SourceRanking(BalancerConfig::cms()) {
    SourceId id = 0;
    for (const Duration each : qualities) {
      add(id++, std::make_shared<client::QualityRecord>(each), Time());
    }
    update_active_set(Time());
  }

  /// Makes `quality` all that is known of the source.
  void settle(SourceId source, Duration quality, Duration at) {
    for (int i = 0; i < 5; ++i) record(source, quality, Time() + at - (4 - i) * 1min);
    update_active_set(Time() + at);
  }
};

/// Reads until the first `count` servers are in use, with the last `count - 2` inactive.
void gather(World& world, std::size_t count) {
  while (world.active().size() < 2 || world.inactive().size() < count - 2) world.read(16 * kMiB);
  world.idle(1s);
  world.requests.clear();
}

Ids sites_asked(const World& world) {
  Ids servers;
  for (const World::Request& request : world.requests) servers.push_back(request.server);
  return servers;
}

std::vector<std::uint64_t> pieces_asked_of(const World& world, std::size_t server) {
  std::vector<std::uint64_t> pieces;
  for (const World::Request& request : world.requests) {
    if (request.server == server) pieces.push_back(request.piece[0].offset / kPiece);
  }
  return pieces;
}

TEST_CASE("quality is the mean of five one-minute intervals, without the empty ones") {
  client::Quality quality;
  const auto record = [&](Duration response, Duration at) {
    quality.record(response, Time() + at, 1min, 1);
    return quality.value();
  };
  CHECK(record(100ms, 0s) == 100ms);
  CHECK(record(300ms, 59s) == 200ms);
  CHECK(record(400ms, 60s) == 300ms);
  CHECK(record(900ms, 4min) == 500ms);
  CHECK(record(200ms, 5min) == 500ms);  // the first interval has gone
  CHECK(record(70ms, 11min) == 70ms);
}

TEST_CASE(
    "an unknown source counts as 260 ms, and a known one starts where the last file left it") {
  World first(BalancerConfig::cms(), {FakeServer{.round_trip = 40ms}});
  CHECK(first.quality(0) == 260ms);
  first.read(kKiB);
  CHECK(std::chrono::round<std::chrono::milliseconds>(first.quality(0)) == 150ms);
  const World second(BalancerConfig::cms(), {FakeServer{}}, 0, 1, first.quality_cache);
  CHECK(second.quality(0) == first.quality(0));
}

TEST_CASE("the first source is alone for 5 s, and the search then excludes those used") {
  World world(BalancerConfig::cms(),
              {FakeServer{.members = {1, 2, 3}}, FakeServer{}, FakeServer{}, FakeServer{}}, 1);
  world.stream(kPiece, 1, 4500ms);
  CHECK(world.opens.size() == 2);
  CHECK(world.active() == Ids{1});
  world.stream(kPiece, 1, 20s);
  REQUIRE(world.opens.size() == 4);
  CHECK(world.opens[2].at == 5s + 20ms);
  CHECK(world.opens[2].tried == Ids{1});
  CHECK(world.active() == Ids{1, 2});
}

TEST_CASE("a search opens at most every 5 s") {
  const FakeServer dead{.dead = true};
  World world(BalancerConfig::cms(),
              {FakeServer{.members = {1, 2, 3, 4}}, FakeServer{}, dead, dead, FakeServer{}}, 1);
  world.stream(kPiece, 1, 30s);
  std::vector<Duration> searches;
  for (const World::Open& open : world.opens) {
    if (open.server == 0) searches.push_back(open.at);
  }
  CHECK(searches == std::vector<Duration>{0ms, 5020ms, 10020ms, 15020ms});
  CHECK(world.opens.back().tried == Ids{1, 2, 3});
  CHECK(world.active() == Ids{1, 4});
}

TEST_CASE("only one open is in progress at a time") {
  World world(BalancerConfig::cms(),
              {FakeServer{}, FakeServer{.round_trip = 18s, .dead = true}, FakeServer{}});
  world.stream(kPiece, 1, 30s);
  REQUIRE(world.opens.size() == 3);
  CHECK(world.opens[2].at == world.opens[1].at + 18s);
}

TEST_CASE("after not-found the search pauses for 2 minutes") {
  World world(BalancerConfig::cms(), {FakeServer{.members = {1}}, FakeServer{.round_trip = 100ms}},
              1);
  world.stream(kKiB, 1, 200s);
  REQUIRE(world.opens.size() == 4);
  CHECK(world.opens[3].at == world.opens[2].at + 10ms + 2min);
}

TEST_CASE("a source above 5130 ms is demoted, unless it is the only one") {
  CHECK(Ranked({5130ms, 1s}).active() == Ids{0, 1});
  CHECK(Ranked({5131ms, 1s}).active() == Ids{1});
  CHECK(Ranked({1min}).active() == Ids{0});
}

TEST_CASE("a source ten times worse than the other is demoted") {
  CHECK(Ranked({10ms, 99ms}).active() == Ids{0, 1});
  const Ranked ranking({10ms, 100ms});
  CHECK(ranking.active() == Ids{0});
  CHECK(ranking.inactive() == Ids{1});
}

TEST_CASE("an inactive source fills a gap only if it would not be demoted") {
  for (const auto& [other, spare, is_fit] :
       {std::tuple{1000ms, 5129ms, true}, std::tuple{1000ms, 5130ms, false},
        std::tuple{10ms, 99ms, true}, std::tuple{10ms, 100ms, false}}) {
    Ranked ranking({other, other, spare});
    ranking.disable(1);
    ranking.update_active_set(Time());
    CHECK(ranking.is_active(2) == is_fit);
    CHECK(ranking.needs_source() != is_fit);
  }
}

TEST_CASE("a better inactive source is swapped in, unless it was demoted within 2 minutes") {
  Ranked ranking({100ms, 200ms, 300ms});
  CHECK(ranking.inactive() == Ids{2});
  ranking.settle(2, 199ms, 10min);
  CHECK(ranking.inactive() == Ids{1});
  ranking.settle(1, 50ms, 11min);
  ranking.update_active_set(Time() + 12min - 1ms);
  CHECK(ranking.inactive() == Ids{1});
  ranking.update_active_set(Time() + 12min);
  CHECK(ranking.inactive() == Ids{2});
}

struct TwoActive : World {
  TwoActive() : World(BalancerConfig::cms(), {FakeServer{}, FakeServer{}}) { gather(*this, 2); }
};

TEST_CASE_FIXTURE(TwoActive, "a read is split from both ends, and the labels then swap") {
  submit({{0, 4 * kPiece}});
  finish();
  const std::size_t a = pieces_asked_of(*this, 0).at(0) == 0 ? 0 : 1;
  submit({{4 * kPiece, 4 * kPiece}});
  finish();
  CHECK(pieces_asked_of(*this, a) == std::vector<std::uint64_t>{0, 1, 6, 7});
  CHECK(pieces_asked_of(*this, 1 - a) == std::vector<std::uint64_t>{2, 3, 4, 5});
}

TEST_CASE_FIXTURE(TwoActive, "small reads alternate, and a vector read is split too") {
  for (int i = 0; i < 4; ++i) read(kKiB);
  const std::size_t a = requests.at(0).server;
  CHECK(sites_asked(*this) == Ids{a, 1 - a, a, 1 - a});
  requests.clear();
  submit({{0, 192 * kKiB},
          {256 * kKiB, 128 * kKiB},
          {512 * kKiB, 128 * kKiB},
          {768 * kKiB, 192 * kKiB}});
  finish();
  CHECK(requests.at(0).server != requests.at(1).server);
  CHECK(requests.at(1).piece == client::Piece{{0, 192 * kKiB, 0}, {256 * kKiB, 64 * kKiB, 1}});
  CHECK(requests.at(0).piece ==
        client::Piece{{576 * kKiB, 64 * kKiB, 2}, {768 * kKiB, 192 * kKiB, 3}});
}

TEST_CASE_FIXTURE(TwoActive,
                  "a source that has finished steals from the end of the other's queue") {
  read(kKiB);
  const std::size_t b = std::exchange(requests, {}).at(0).server;
  const std::uint64_t before = counts(1 - b).steals;
  servers[b].round_trip = 200ms;
  submit({{0, 8 * kPiece}});
  finish();
  CHECK(pieces_asked_of(*this, 1 - b) == std::vector<std::uint64_t>{0, 1, 2, 3, 7, 6, 5});
  CHECK(counts(1 - b).steals == before + 3);
}

TEST_CASE_FIXTURE(TwoActive, "an idle source repeats a piece that is 4 times the quality late") {
  const Duration overdue = now() + 4 * quality(0);
  servers[0].frozen = true;
  read(2 * kPiece);
  REQUIRE(requests.size() == 3);
  CHECK(requests[2].server == 1);
  CHECK(requests[2].is_race);
  CHECK(requests[2].at == overdue);
  CHECK(now() == overdue + 10ms + 262ns);
}

TEST_CASE_FIXTURE(TwoActive, "a busy source does not speculate") {
  servers[0].frozen = true;
  read(400 * kPiece);
  CHECK(std::ranges::count(requests, true, &World::Request::is_race) == 1);
  CHECK(requests.back().is_race);
}

TEST_CASE_FIXTURE(TwoActive,
                  "the original still wins if it is first, and one race runs at a time") {
  servers[0].round_trip = 4 * quality(0) + 5ms;
  const std::uint64_t before = counts(0).bytes;
  read(2 * kPiece);
  CHECK(counts(0).bytes == before + kPiece);
  CHECK(counts(1).wasted_bytes == kPiece);
  servers[1].round_trip = 1min;
  stream(kPiece, 4, 10s);
  CHECK(most_races_at_once == 1);
}

TEST_CASE_FIXTURE(TwoActive,
                  "a source with an error is disabled for good, and the other reads on") {
  servers[0].failing = true;
  read(2 * kPiece);
  CHECK(requests.size() == 3);
  CHECK(requests.back().server == 1);
  CHECK(active() == Ids{1});
  CHECK(inactive().empty());
  servers[0].failing = false;
  stream(kKiB, 1, 5min);
  CHECK(opens.size() == 2);
}

/// Sources 1 and 2 are far worse than 0 and 3.
struct FourSources : World {
  FourSources()
      : World(BalancerConfig::cms(), {FakeServer{}, FakeServer{.round_trip = 3s},
                                      FakeServer{.round_trip = 4s}, FakeServer{}}) {
    stream(16 * kPiece, 1, 100s);
    idle(20s);
    REQUIRE(active() == Ids{0, 3});
    REQUIRE(inactive() == Ids{1, 2});
    requests.clear();
  }
};

TEST_CASE_FIXTURE(FourSources,
                  "after both active sources, all the inactive race, and the first is swapped in") {
  servers[0].failing = servers[3].failing = true;
  servers[2].round_trip = 1s;
  read(kPiece);
  REQUIRE(requests.size() == 4);
  CHECK(requests[0].server + requests[1].server == 3);
  CHECK(requests[2].at == requests[3].at);
  CHECK(requests[2].at == requests[1].at + 10ms + 262ns);
  CHECK(now() == requests[2].at + 1s + 262ns);
  CHECK(std::ranges::count(active(), 2) == 1);
}

TEST_CASE("the source that is swapped in displaces the worst") {
  Ranked ranking({100ms, 200ms, 300ms});
  ranking.swap_in(2, Time());
  CHECK(ranking.active() == Ids{0, 2});
}

TEST_CASE_FIXTURE(FourSources, "a read fails when every source has") {
  for (FakeServer& server : servers) server.failing = true;
  submit({{0, kPiece}});
  finish();
  CHECK(ended.back().why == client::Balancer::End::Reason::kNoSource);
  CHECK(requests.size() == 4);
}

TEST_CASE("each MiB draws a probe with a chance of 0.25%, and likewise an open") {
  client::SpeculationBudget speculation_budget(BalancerConfig::cms(), 1);
  int probes = 0;
  int opens = 0;
  for (int i = 0; i < 4 * 400'000; ++i) {
    const auto [probe, open] = speculation_budget.add_credit(kPiece);
    probes += probe ? 1 : 0;
    opens += open ? 1 : 0;
  }
  CHECK(probes == doctest::Approx(1000).epsilon(0.1));
  CHECK(opens == doctest::Approx(1000).epsilon(0.1));
}

TEST_CASE_FIXTURE(FourSources, "a probe measures an inactive source, and is used if it is first") {
  servers[1].round_trip = servers[2].round_trip = 1ms;
  const Duration before = quality(1) + quality(2);
  const std::uint64_t bytes = counts(1).bytes + counts(2).bytes;
  while (std::ranges::count(requests, true, &World::Request::is_race) == 0) {
    requests.clear();
    read(16 * kPiece);
  }
  CHECK(quality(1) + quality(2) < before);
  CHECK(counts(1).bytes + counts(2).bytes == bytes + kPiece);
}

TEST_CASE("a probe also opens a new source, but not within 2 minutes of the last open") {
  const FakeServer near{.round_trip = 50ms};
  World world(BalancerConfig::cms(),
              {FakeServer{.members = {1, 2, 3}}, near, near, FakeServer{.round_trip = 2s}}, 1);
  gather(world, 3);
  world.read(kPiece);
  REQUIRE(world.opens.size() == 6);
  CHECK(world.opens[4].at >= world.opens[2].at + 2min);
  CHECK(world.counts(3).probes >= 1);
}

}  // namespace
}  // namespace nrs::test
