// Where the default profile goes past the paper, in virtual time.

#include <doctest/doctest.h>

#include "tests/client/world.hpp"

namespace nrs::test {
namespace {

using Sites = std::vector<std::size_t>;
using Reason = client::Balancer::End::Reason;

FakeServer nearby(double rate = 100e6) { return {.round_trip = 200us, .rate = rate}; }

double share_of(const World& world, std::size_t server) {
  return static_cast<double>(world.counts(server).bytes) / static_cast<double>(world.bytes_wanted);
}

TEST_CASE("listed sources are used at once, and more than two if asked") {
  BalancerConfig rules = BalancerConfig::adaptive();
  rules.max_active = 3;
  World world(rules, {nearby(), nearby(), nearby(), nearby()});
  CHECK(world.active().size() == 3);
  CHECK(world.inactive().size() == 1);
  CHECK(world.stream(8 * kMiB, 4, 1s) > 0.95 * 300e6);
}

TEST_CASE("small reads are shared in proportion to quality") {
  World world(BalancerConfig::adaptive(),
              {FakeServer{.round_trip = 10ms}, FakeServer{.round_trip = 30ms}});
  world.stream(4 * kKiB, 1, 20s);
  CHECK(share_of(world, 0) == doctest::Approx(0.75).epsilon(0.01));
}

TEST_CASE("large reads are shared by speed from the start, so little is stolen") {
  World world(BalancerConfig::adaptive(), {nearby(50e6), nearby(200e6)});
  CHECK(world.stream(8 * kMiB, 4, 3s) > 0.98 * 250e6);
  CHECK(world.counts(0).steals + world.counts(1).steals < world.requests.size() / 20);
}

TEST_CASE("recent intervals weigh more") {
  client::Quality quality;
  quality.record(100ms, Time(), 1min, BalancerConfig::adaptive().older_weight);
  quality.record(400ms, Time() + 1min, 1min, BalancerConfig::adaptive().older_weight);
  CHECK(quality.value() == 300ms);
}

TEST_CASE("the victim of a speculation is penalised, and that wears off") {
  World world(BalancerConfig::adaptive(), {nearby(), nearby()});
  world.stream(4 * kKiB, 2, 100ms);
  world.servers[0].frozen = true;
  CHECK(std::max(world.read(4 * kKiB), world.read(4 * kKiB)) < 11ms);
  CHECK(world.rank(0) == 2 * world.quality(0));
  world.servers[0].frozen = false;
  world.idle(2s);
  CHECK(world.rank(0) == world.quality(0));
}

TEST_CASE("two sources fill their long links") {
  const FakeServer far{.round_trip = 100ms, .rate = 100e6};
  World world(BalancerConfig::adaptive(), {far, far});
  world.stream(8 * kMiB, 8, 1s);
  CHECK(world.stream(8 * kMiB, 8, 4s) > 0.95 * 200e6);
}

TEST_CASE("the times follow the latency: a rack finds a second source sooner than a WAN") {
  const auto first_search = [](const FakeServer& server) {
    World world(BalancerConfig::adaptive(),
                {FakeServer{.round_trip = 1ms, .members = {1, 2}}, server, server}, 1);
    while (world.active().size() < 2) world.read(4 * kKiB);
    return world.opens.at(2).at;
  };
  CHECK(first_search(nearby()) < 250ms);
  CHECK(first_search({.round_trip = 130ms}) > 2500ms);
  CHECK(first_search({.round_trip = 1s}) == 6001ms);
}

TEST_CASE("a frozen source holds up no read for long, and is used again when it thaws") {
  for (const std::uint64_t size : {4 * kKiB, 512 * kKiB}) {
    World world(BalancerConfig::adaptive(), {FakeServer{2ms, 100e6}, FakeServer{2ms, 100e6}});
    world.at(500ms, [&] { world.servers[0].frozen = true; });
    world.stream(size, 8, 1s);
    CHECK(world.longest_read() < 200ms);
    CHECK(world.active() == Sites{1});
    world.servers[0].frozen = false;
    world.stream(size, 1, 4s);
    CHECK(world.active() == Sites{0, 1});
  }
}

TEST_CASE("a source that turns slow, without falling silent, holds up no read for long") {
  World world(BalancerConfig::adaptive(), {FakeServer{1ms, 1e9}, FakeServer{1ms, 1e9}});
  world.at(250ms, [&] { world.servers[0].rate = 3e6; });
  world.stream(kMiB, 16, 500ms);
  CHECK(world.longest_read() < 200ms);
  CHECK(world.active() == Sites{1});
}

TEST_CASE("the timeout follows what a source has needed lately") {
  client::RequestWindow flow;
  const auto silence_allowed = [&](Duration at) {
    const auto ticket = flow.send({{0, kKiB}}, Time() + at);
    const Time late = flow.late_at(1ms, Time() + at + client::RequestWindow::kMinTimeout);
    flow.dropped(ticket, Time() + at);
    return std::max(late - (Time() + at), client::RequestWindow::kMinTimeout);
  };
  CHECK(silence_allowed(0s) == 100ms);
  flow.answered(flow.send({{0, kKiB}}, Time() + 1s), Time() + 1700ms);
  CHECK(silence_allowed(2s) == 1400ms);
  CHECK(silence_allowed(20s) == 100ms);
}

TEST_CASE("a server that asks to wait loses its work to another, and is waited for if alone") {
  World pair(BalancerConfig::adaptive(), {FakeServer{.deferring = true}, FakeServer{}});
  CHECK(pair.read(kMiB) < 25ms);
  const auto asked = std::ranges::count(pair.requests, 0, &World::Request::server);
  pair.stream(kMiB, 2, 2s);
  CHECK(std::ranges::count(pair.requests, 0, &World::Request::server) == asked);

  World alone(BalancerConfig::adaptive(), {FakeServer{.deferring = true}});
  CHECK(alone.read(kMiB) > 3s);
  CHECK(alone.requests.size() == 4);
}

TEST_CASE("a frozen source that a redirector has named is left for another") {
  World world(
      BalancerConfig::adaptive(),
      {FakeServer{.members = {1, 2, 3}}, FakeServer{.frozen = true}, FakeServer{}, FakeServer{}},
      1);
  CHECK(world.active() == Sites{2});
  CHECK(world.now() < 1500ms);
  world.servers[2].frozen = true;
  CHECK(world.read(kMiB) < 6s);
}

TEST_CASE("disabled sources get three more tries, with back-off, before a read fails") {
  World world(BalancerConfig::adaptive(), {FakeServer{}});
  world.servers[0].dead = true;
  const Duration began = world.now();
  world.submit({{0, kKiB}});
  world.finish();
  CHECK(world.ended.back().why == Reason::kNoSource);
  REQUIRE(world.opens.size() == 4);
  CHECK(world.opens[1].at - began == 110ms + 1ns);
  CHECK(world.opens[2].at - world.opens[1].at == 410ms);
  CHECK(world.opens[3].at - world.opens[2].at == 1610ms);

  world.at(world.now() + 300ms, [&] { world.servers[0].dead = false; });
  CHECK(world.read(kKiB) < 1s);
}

TEST_CASE("a source that comes back rejoins while the other serves") {
  World world(BalancerConfig::adaptive(), {FakeServer{}, FakeServer{}});
  world.servers[0].dead = true;
  world.at(5s, [&] { world.servers[0].dead = false; });
  world.stream(kPiece, 2, 10s);
  CHECK(world.active() == Sites{0, 1});
  CHECK(world.opens.size() == 6);
}

TEST_CASE("a piece that no source can read fails its read alone") {
  World world(BalancerConfig::adaptive(),
              {FakeServer{.bad_offset = kMiB}, FakeServer{.bad_offset = kMiB}});
  world.stream(kPiece, 4, 20s);
  CHECK(world.failed_reads() == 1);
  CHECK(world.longest_read() < 10s);
  CHECK(world.ended.back().why == Reason::kDone);
}

TEST_CASE("a bad block on the only source fails no other read") {
  World world(BalancerConfig::adaptive(), {FakeServer{.bad_offset = 0}});
  for (std::uint64_t i = 0; i < 4; ++i) world.submit({{i * kMiB, kKiB}});
  world.finish();
  CHECK(world.failed_reads() == 1);
}

TEST_CASE("a read ends by its deadline") {
  World world(BalancerConfig::adaptive(), {FakeServer{.rate = 100}});
  world.submit({{0, kMiB}});
  world.finish();
  CHECK(world.ended.back().why == Reason::kDeadline);
  CHECK(world.ended.back().took == World::kDeadline);
}

TEST_CASE("an open fails without retries, below a supervisor too") {
  const World dead(BalancerConfig::adaptive(),
                   {FakeServer{.dead = true}, FakeServer{.dead = true}});
  CHECK(dead.open_failed);
  CHECK(dead.opens.size() == 2);
  const World empty(
      BalancerConfig::adaptive(),
      {FakeServer{.members = {1}}, FakeServer{.members = {2}}, FakeServer{.dead = true}}, 1);
  CHECK(empty.open_failed);
}

}  // namespace
}  // namespace nrs::test
