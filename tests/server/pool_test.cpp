// A manager's decisions and a server's load, in virtual time.

#include "server/src/cluster/pool.hpp"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "server/src/cluster/load_meter.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using server::Member;
using server::RouteDecision;
using server::RouteQuery;

/// Three members, in slots 0 to 2, of which the last two are writable.
struct ThreeMembers {
  explicit ThreeMembers(std::size_t cache_bytes = 1 << 20) : pool({}, Time(), cache_bytes) {
    pool.join({.address = {"a", 1}});
    pool.join({.address = {"b", 1}, .exports = {{"/", true}}, .free_mib = 10});
    pool.join({.address = {"b", 2}, .exports = {{"/", true}}, .free_mib = 10});
  }

  /// Such as "ask 7, hold 5000": sets of members as numbers, and times in ms since the arrival.
  std::string decide(RouteQuery& query) {
    const RouteDecision verdict = pool.decide(query, now);
    const std::string asked = verdict.ask != 0 ? fmt::format("ask {}, ", verdict.ask) : "";
    switch (verdict.kind) {
      case RouteDecision::Kind::kFound: return asked + fmt::format("go {}", verdict.members);
      case RouteDecision::Kind::kBusy: return asked + "come back";
      case RouteDecision::Kind::kRefused: return asked + verdict.error.message;
      default: return asked + fmt::format("hold {}", (verdict.until - query.arrived) / 1ms);
    }
  }

  std::string arrive(RouteQuery::Kind kind = RouteQuery::Kind::kRead,
                     std::vector<io::Endpoint> tried = {}) {
    last = {kind, "/f", now, std::move(tried)};
    return decide(last);
  }

  std::string after(Duration time) {
    now += time;
    return decide(last);
  }

  void learn(std::initializer_list<server::Slot> holders) {
    arrive();
    for (const server::Slot slot : holders) pool.have(slot, "/f");
    now += 500ms;
  }

  void change(server::Slot slot, const std::function<void(Member&)>& edit) {
    Member member = pool.member(slot);
    edit(member);
    pool.update(slot, member);
  }

  Time now = Time() + 1h;
  server::Pool pool;
  RouteQuery last;
};

TEST_CASE_FIXTURE(ThreeMembers, "a client is held until the first answer, and later ones are not") {
  CHECK(arrive() == "ask 7, hold 5000");
  CHECK(arrive() == "hold 5000");
  pool.have(1, "/f");
  CHECK(after(1ms) == "go 2");
  pool.have(2, "/f");
  CHECK(arrive() == "go 4");
}

TEST_CASE_FIXTURE(ThreeMembers, "a change of a tree waits for slow members") {
  last = {.kind = RouteQuery::Kind::kRemove, .path = "/f", .arrived = now, .waits_for_all = true};
  RouteQuery of_new_name{RouteQuery::Kind::kHolders, last.new_path = "/g", now};
  decide(of_new_name);
  decide(last);
  pool.have(1, "/f");
  CHECK(after(1s) == "hold 5000");
  SUBCASE("no other has it") { CHECK(after(4s) == "go 2"); }
  SUBCASE("one answers late") {
    pool.have(2, "/f");
    CHECK(after(4s).starts_with("/f: several servers have it"));
  }
  SUBCASE("one is late to say that it has the new name") {
    pool.have(2, "/g");
    CHECK(after(4s).starts_with("/f: another server has a file under the new name"));
  }
  SUBCASE("another client has the question put again") {
    pool.have(2, "/f");
    after(1s);
    RouteQuery doubtful{.path = "/f", .arrived = now, .refresh = true};
    decide(doubtful);
    pool.have(1, "/f");
    CHECK(after(3s) == "come back");
  }
  SUBCASE("one falls silent") {
    change(2, [](Member& member) { member.is_silent = true; });
    CHECK(after(4s) == "come back");
  }
}

TEST_CASE_FIXTURE(ThreeMembers, "no tree is changed while members may have yet to join") {
  now = Time() + 1s;
  last = {.kind = RouteQuery::Kind::kRemove, .path = "/f", .arrived = now, .waits_for_all = true};
  decide(last);
  pool.have(1, "/f");
  CHECK(after(300ms) == "come back");
}

TEST_CASE_FIXTURE(ThreeMembers, "a file is not made elsewhere while its server may be restarting") {
  learn({1});
  pool.leave(1);
  arrive(RouteQuery::Kind::kCreate);
  CHECK(after(6s).ends_with("come back"));
  SUBCASE("it comes back") {
    pool.join({.address = {"b", 1}, .exports = {{"/", true}}, .free_mib = 10});
    arrive(RouteQuery::Kind::kCreate);
    pool.have(1, "/f");
    CHECK(after(300ms) == "go 2");
  }
  SUBCASE("it does not") {
    now += server::Pool::kRestartTime;
    arrive(RouteQuery::Kind::kCreate);
    CHECK(after(6s).ends_with("go 4"));
  }
}

TEST_CASE_FIXTURE(ThreeMembers,
                  "a file is missing only after the delay, and is found once it appears") {
  arrive();
  CHECK(after(4999ms) == "hold 5000");
  CHECK(after(1ms) == "/f: no server has it");
  CHECK(arrive() == "ask 7, hold 5000");
  now += 300ms;
  CHECK(arrive() == "hold 700");
  CHECK(after(700ms) == "ask 7, hold 5000");
  pool.have(0, "/f");
  CHECK(after(1ms) == "go 1");
}

TEST_CASE_FIXTURE(ThreeMembers,
                  "what is cached is refreshed after a minute, and expires after ten") {
  learn({0, 1});
  now += 1min;
  CHECK(arrive().starts_with("ask 7, go"));
  pool.have(1, "/f");
  now += 5s;
  for (int i = 0; i < 3; ++i) CHECK(arrive() == "go 2");
  now += 10min;
  CHECK(arrive() == "ask 7, hold 5000");
}

TEST_CASE("a full cache forgets the path that was wanted longest ago") {
  ThreeMembers members(1000);
  members.learn({0});
  for (int i = 0; i < 8; ++i) {
    RouteQuery other{RouteQuery::Kind::kRead, fmt::format("/{}", i), members.now};
    members.decide(other);
    if (i < 4) CHECK(members.arrive() == "go 1");
  }
  CHECK(members.arrive() == "ask 7, hold 5000");
}

TEST_CASE_FIXTURE(ThreeMembers, "tried servers are not named, by host or by port") {
  learn({0, 1, 2});
  CHECK(arrive(RouteQuery::Kind::kRead, {{"b", 0}}) == "go 1");
  CHECK(arrive(RouteQuery::Kind::kRead, {{"a", 0}, {"b", 1}}) == "go 4");
  arrive(RouteQuery::Kind::kRead, {{"a", 0}, {"b", 0}});
  after(500ms);
  CHECK(after(4500ms) == "/f: no other server has it");
  last = {.path = "/f", .arrived = now, .refresh = true};
  CHECK(decide(last) == "ask 7, hold 5000");
}

TEST_CASE_FIXTURE(ThreeMembers, "a supervisor does not hold a client that has tried its branch") {
  learn({0});
  last = {.path = "/f", .arrived = now, .tried = {{"a", 0}}, .may_go_up = true};
  CHECK(decide(last) == "come back");
}

TEST_CASE_FIXTURE(ThreeMembers, "only a new member is asked, and it inherits no files") {
  learn({0});
  pool.leave(0);
  CHECK(pool.join({.address = {"c", 1}}) == 0);
  CHECK(arrive() == "ask 1, hold 500");
  pool.join({.address = {"d", 1}, .exports = {{"/other"}}});
  CHECK(after(1ms) == "hold 500");
}

TEST_CASE_FIXTURE(ThreeMembers, "a client is deferred while every holder is busy") {
  learn({0, 1});
  change(0, [](Member& member) { member.load = 80; });
  CHECK(arrive() == "go 2");
  change(1, [](Member& member) { member.is_suspended = true; });
  CHECK(arrive() == "come back");
  CHECK(arrive(RouteQuery::Kind::kLook) == "go 1");
  CHECK(arrive(RouteQuery::Kind::kLook) == "go 2");
  change(0, [](Member& member) { member.load = 79; });
  last = {.path = "/f", .arrived = now, .busy = {{"a", 1}}};
  CHECK(decide(last) == "go 1");
}

TEST_CASE_FIXTURE(ThreeMembers, "no file is called missing while a member is silent") {
  change(2, [](Member& member) { member.is_silent = true; });
  arrive();
  CHECK(after(5s) == "come back");
  CHECK(arrive(RouteQuery::Kind::kEveryone) == "come back");
}

TEST_CASE_FIXTURE(ThreeMembers, "nothing is missing while members may still be joining") {
  now = Time() + 9s;
  arrive();
  CHECK(after(5s) == "come back");
  CHECK(arrive(RouteQuery::Kind::kEveryone) == "come back");
  arrive();
  CHECK(after(5s) == "/f: no server has it");
}

TEST_CASE_FIXTURE(ThreeMembers, "a branch with no copy ready is asked again, and gets no client") {
  learn({0});
  pool.have(0, "/f", /*is_pending=*/true);
  CHECK(arrive() == "come back");
  now += 1s;
  CHECK(arrive() == "ask 7, come back");
  pool.have(0, "/f");
  CHECK(arrive() == "go 1");
}

TEST_CASE_FIXTURE(ThreeMembers, "clients that doubt the cache share a question") {
  learn({0, 1});
  last = {.path = "/f", .arrived = now, .tried = {{"a", 0}}, .refresh = true};
  CHECK(decide(last) == "go 2");
  CHECK(arrive(RouteQuery::Kind::kLocate) == "go 2");
}

TEST_CASE_FIXTURE(ThreeMembers, "a locate waits a little for all holders") {
  arrive(RouteQuery::Kind::kLocate);
  pool.have(0, "/f");
  CHECK(after(1ms) == "hold 200");
  pool.have(2, "/f");
  CHECK(after(199ms) == "go 5");
}

TEST_CASE_FIXTURE(ThreeMembers,
                  "a new file goes where there is room, and its other writers follow") {
  change(1, [](Member& member) { member.free_mib = 0; });
  CHECK(arrive(RouteQuery::Kind::kCreate) == "ask 7, hold 5000");
  CHECK(after(5s) == "go 4");
  CHECK(after(0s) == "go 4");
  pool.have(1, "/f");
  CHECK(after(0s) ==
        "/f: several servers have it, and would then differ; if they share a file system, set "
        "shared-filesystem on the redirector");
  last.path = "/new";
  change(2, [](Member& member) { member.free_mib = 0; });
  after(0s);
  CHECK(after(1s) == "/new: no server has room");
}

TEST_CASE("load follows the longest wait, and busy processors count for half") {
  server::LoadMeter meter(10s, 2);
  const auto measure = [&](Duration at, Duration busy, server::LoadMeter::Queue queue) {
    return meter.measure({Time() + at, busy, {{"idle", {}}, {"busy", queue}}});
  };
  CHECK(measure(0s, 0s, {}) == 0);
  CHECK(measure(1s, 2s, {}) == 50);
  CHECK(measure(2s, 2s, {5, 10, 2500ms}) == 50);
  CHECK(measure(3s, 2s, {5, 20, 1min}) == 100);
  CHECK(measure(4s, 2s, {0, 30, 1min}) == 0);
  CHECK(measure(14s, 2s, {1, 30, 0s}) == 100);  // it has hung
  CHECK(measure(15s, 2s, {5, 40, 1min, /*least_wait=*/0s}) == 75);
  CHECK(measure(25s, 2s, {0, 40, 0s, 0s, /*stalled=*/3}) == 0);
  CHECK(measure(35s, 2s, {0, 40, 0s, 0s, /*stalled=*/16}) == 100);
}

}  // namespace
}  // namespace nrs::test
