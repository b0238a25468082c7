// Fairness among tenants, their weights, limits and stats, and what else a daemon can set.

#include <map>
#include <random>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace nrs::test {
namespace {

constexpr std::uint64_t kDepth = 20;

void add_streams(Harness& harness, std::uint64_t tenant, std::uint64_t count, Ask ask = {}) {
  ask.tenant = tenant;
  for (std::uint64_t i = 0; i < count; ++i) {
    ask.object = 1000 * tenant + i;
    harness.add_stream(ask, kDepth);
  }
}

/// Serves streams for `time`, and gives each tenant's part of it.
std::map<std::uint64_t, double> parts_of(Harness& harness, Duration time) {
  std::map<std::uint64_t, double> parts;
  for (const Time end = harness.now + time; harness.now < end;) {
    const Request& done = harness.serve_and_refill(kDepth);
    parts[done.tenant] += Seconds(done.device_time()) / time;
  }
  return parts;
}

doctest::Approx about(double value) { return doctest::Approx(value).epsilon(0.01); }

TEST_CASE("device time goes by weight, not by files") {
  Harness harness({.quantum = 10ms});
  harness.scheduler.set_tenant(3, {.weight = 2});
  add_streams(harness, 1, 1);
  add_streams(harness, 2, 30);
  add_streams(harness, 3, 4);
  auto parts = parts_of(harness, 4s);
  CHECK(parts[1] == about(0.25));
  CHECK(parts[3] == about(0.5));
  harness.scheduler.set_tenant(3, {});
  CHECK(parts_of(harness, 4s)[3] == about(1.0 / 3));
}

TEST_CASE("classes get their shares first, and then the tenants within them") {
  Harness harness(
      {.name = "timeslice", .quantum = 10ms, .epoch = 100ms, .classes = {{"a", 60}, {"b", 40}}});
  add_streams(harness, 1, 1);
  add_streams(harness, 2, 9);
  add_streams(harness, 3, 2, {.class_id = 1});
  auto parts = parts_of(harness, 4s);
  CHECK(parts[1] == about(0.3));
  CHECK(parts[3] == about(0.4));
}

TEST_CASE("deadlines win a tenant no more than its part") {
  Harness harness({.quantum = 10ms});
  add_streams(harness, 1, 8, {.service_limit = 1ms});
  for (const std::uint64_t tenant : {2U, 3U, 4U}) add_streams(harness, tenant, 1);
  CHECK(parts_of(harness, 4s)[1] == about(0.25));
}

TEST_CASE("idleness earns one quantum at most, whatever the weight") {
  for (const std::uint32_t weight : {1U, 100U}) {
    CAPTURE(weight);
    Harness harness({.quantum = 10ms});
    for (const std::uint64_t tenant : {1U, 2U}) harness.scheduler.set_tenant(tenant, {weight});
    harness.add({.tenant = 2});
    harness.serve();
    add_streams(harness, 1, 1);
    parts_of(harness, 2s);
    add_streams(harness, 2, 1);
    CHECK(parts_of(harness, 200ms)[2] < 0.6);
  }
}

TEST_CASE("a tenant that leaves after each costly request still pays for it") {
  Harness harness({.quantum = 10ms});
  add_streams(harness, 1, 1);
  harness.add({.tenant = 2, .own_cost = 200ms});
  while (harness.now < Time(8s)) {
    const std::uint64_t queued = harness.scheduler.tenant_stats(2).queued;
    if (queued == 0) harness.add({.tenant = 2, .own_cost = 200ms});
    const Numbered& done = harness.serve();
    if (done.tenant == 1) harness.add({1000, done.offset / kUnit + kDepth, {}, 0, {}, kUnit, 0, 1});
  }
  CHECK(Seconds(harness.scheduler.tenant_stats(2).device_time) / 8s ==
        doctest::Approx(0.5).epsilon(0.03));
}

TEST_CASE("new tenants without end starve nobody, and are forgotten") {
  Harness harness({.quantum = 10ms});
  add_streams(harness, 1, 1);
  std::uint64_t newest = 2;
  for (; newest < 5; ++newest) harness.add({.object = newest, .tenant = newest});
  while (newest < Scheduler::kMaxIdleTenants + 1000) {
    Numbered& done = harness.serve();
    done.offset += kDepth * kUnit;
    if (done.tenant != 1) done.tenant = newest++;
    harness.scheduler.enqueue(done, harness.now);
  }
  CHECK(Seconds(harness.scheduler.tenant_stats(1).device_time) / harness.now.time_since_epoch() >
        0.2);
  CHECK(harness.scheduler.active_tenants() == 4);
  CHECK(harness.scheduler.tenant_stats().size() == Scheduler::kMaxIdleTenants + 4);
  CHECK(harness.scheduler.tenant_stats(2).dispatched == 0);
}

TEST_CASE("a tenant's limit holds under any policy, and leaves the rest to the others") {
  for (const char* name : {"fcfs", "frr", "greedy", "timeslice"}) {
    CAPTURE(name);
    Harness harness({.name = name});
    harness.scheduler.set_tenant(1, {.limit = {.requests_per_second = 10}});
    harness.add_stream({.tenant = 1}, 21);
    harness.add_stream({.object = 1, .tenant = 2}, 20);
    harness.scheduler.reconfigure({.name = name}, kSlowDisk, harness.now);
    CHECK(harness.scheduler.cancel(harness.requests[20]));
    while (harness.scheduler.tenant_stats(2).queued > 0) harness.serve();
    CHECK(harness.now < Time(50ms));
    CHECK(harness.drain().back() == 19);
    CHECK(Seconds(harness.now.time_since_epoch()).count() == about(1.8));
    CHECK(harness.scheduler.tenant_stats(1).bytes == 20 * kUnit);
  }
}

void choose_at_random(Request& request, std::minstd_rand& random) {
  request.tenant = random() % (1 + random() % 6);
  request.object = random() % 3;
  request.offset = random() % 4 * kUnit;
  request.length = kUnit * static_cast<std::uint32_t>(1 + random() % 2 * 4);
  request.class_id = random() % 2 == 0 ? 0 : 1;
  request.merge_key = random() % 2;
  request.more_follows = random() % 2 == 0;
  request.service_limit = random() % 5 == 0 ? 10ms : 0ms;
}

Decision dispatch_all(Scheduler& scheduler, Time now, std::vector<Request*>& in_flight) {
  Decision decision = scheduler.next(now);
  for (; decision.request != nullptr; decision = scheduler.next(now)) {
    in_flight.push_back(decision.request);
  }
  return decision;
}

TEST_CASE("with any mix of tenants, every request ends once and the counts return to zero") {
  for (unsigned seed = 0; seed < 60; ++seed) {
    CAPTURE(seed);
    std::minstd_rand random(seed);
    const PolicyConfig config{
        .name = seed % 3 == 0 ? "timeslice" : "frr", .quantum = 5ms, .classes = {{"a"}, {"b"}}};
    const DeviceProfile profile{seed % 2 == 0 ? 2ms : 100us, 1e6, 1 + seed % 8};
    Scheduler scheduler(config, seed % 5 == 0 ? std::nullopt : std::optional(profile));
    scheduler.set_tenant(1, {.weight = 3, .limit = {.requests_per_second = 200}});
    std::deque<Request> requests(40);
    std::vector<Request*> in_flight;
    Time now;
    for (int step = 0; step < 600 || scheduler.queued() + in_flight.size() > 0; ++step) {
      Request& request = requests[random() % requests.size()];
      if (step < 600 && request.stage() == Request::Stage::kIdle) {
        choose_at_random(request, random);
        scheduler.enqueue(request, now);
      } else if (random() % 8 == 0) {
        scheduler.cancel(request);
      } else if (!in_flight.empty()) {
        std::swap(in_flight[random() % in_flight.size()], in_flight.back());
        scheduler.complete(*in_flight.back(), now += 1ms,
                           static_cast<Scheduler::Outcome>(random() % 4));
        in_flight.pop_back();
      }
      if (step == 300) scheduler.reconfigure(config, profile, now);
      const Decision decision = dispatch_all(scheduler, now, in_flight);
      if (!in_flight.empty() || scheduler.queued() == 0) continue;
      REQUIRE(decision.retry_at != Time::max());
      now = decision.retry_at;
    }
    CHECK(scheduler.active_tenants() == 0);
  }
}

TEST_CASE("a policy is not asked for a request while a limit holds them all") {
  struct HoldsOne final : Policy {
    void enqueue(Request& request, Time /*now*/) override { held = &request; }
    Decision next(Time /*now*/) override {
      CHECK(held != nullptr);
      return {std::exchange(held, nullptr)};
    }
    void cancel(Request& /*request*/) override { held = nullptr; }
    Request* held = nullptr;
  };
  PolicyRegistry registry;
  registry.add("own", [](const PolicyContext&) { return std::make_unique<HoldsOne>(); });
  Harness harness({.name = "own"}, kSlowDisk, registry);
  harness.scheduler.set_tenant(1, {.limit = {.requests_per_second = 1}});
  harness.add_stream({.tenant = 1}, 3);
  CHECK(harness.drain().size() == 3);
}

TEST_CASE("a fixed window has that many requests, and a policy gets its settings") {
  PolicyRegistry registry;
  std::string given;
  registry.add("own", [&](const PolicyContext& context) {
    given = context.config.settings.at("mood");
    return context.registry.make({.name = "fcfs"}, context.device);
  });
  Harness harness({.name = "own", .fixed_window = 50, .settings = {{"mood", "calm"}}}, kSlowDisk,
                  registry);
  harness.add_stream({}, 60);
  while (harness.scheduler.next(harness.now += 1s).request != nullptr) continue;
  CHECK(harness.scheduler.device().in_flight() == 50);
  CHECK(given == "calm");
  CHECK_THROWS_AS(Scheduler({.fixed_window = 5000}), std::invalid_argument);
  CHECK_THROWS_AS(harness.scheduler.set_tenant(1, {.weight = 0}), std::invalid_argument);
}

}  // namespace
}  // namespace nrs::test
