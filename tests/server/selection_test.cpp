// The selection rules, with the figures of the RAL analysis: fuzz 15, and a maximum load of 80.

#include "server/src/cluster/selector.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using server::AccessKind;
using Counts = std::vector<unsigned>;

struct Gateways {
  Gateways(std::string_view rule, const Counts& loads)
      : selector({.selection = must(server::selection_rule(rule))}), size(loads.size()) {
    for (std::size_t i = 0; i < size; ++i) selector[i] = {i, loads[i], true, true};
  }

  Counts send(unsigned clients, AccessKind access = AccessKind::kRead, Duration at = {}) {
    Counts counts(size);
    while (clients-- > 0) {
      const auto slot = selector.choose(~server::Slots{0} >> (64 - size), access, Time() + at);
      if (slot) ++counts[*slot];
    }
    return counts;
  }

  server::Selector selector;
  std::size_t size;
};

TEST_CASE("a peak of loads makes a hot spot under the original rule, and none under the others") {
  const Counts peak{0, 10, 20, 10, 0};
  CHECK(Gateways("original", peak).send(30'000) == Counts{2, 1, 0, 1, 29'996});
  CHECK(Gateways("best-seen", peak).send(30'000) == Counts{7500, 7500, 0, 7500, 7500});
  CHECK(Gateways("two-pass", peak).send(30'000) == Counts{7500, 7500, 0, 7500, 7500});
}

TEST_CASE("in any order of the loads 0 to 90, two-pass gives half each to 0 and 10") {
  Counts loads{0, 10, 20, 30, 40, 50, 60, 70, 80, 90};
  std::mt19937 random(1);
  int right = 0;
  for (int order = 0; order < 10'000; ++order) {
    std::ranges::shuffle(loads, random);
    Counts wanted;
    for (const unsigned load : loads) wanted.push_back(load <= 10 ? 10 : 0);
    right += Gateways("two-pass", loads).send(20) == wanted ? 1 : 0;
  }
  CHECK(right == 10'000);
}

TEST_CASE("no single decision of two-pass depends on the order of the list") {
  const server::SelectionRule rule = must(server::selection_rule("two-pass"));
  check_property([&] {
    std::vector<server::Candidate> list(*between<std::size_t>(1, 12));
    for (std::size_t i = 0; i < list.size(); ++i) {
      list[i] = {i, *between(0U, 3U) * 10, *between<std::uint64_t>(0, 3)};
    }
    std::vector<server::Candidate> shuffled = list;
    std::ranges::shuffle(shuffled, std::mt19937(*between(0U, 1000U)));
    RC_ASSERT(list[rule(list, 15, 0)].id == shuffled[rule(shuffled, 15, 0)].id);
  });
}

TEST_CASE("the weighted rule shares by the load that each has to spare") {
  const Counts counts = Gateways("weighted", {0, 50, 75, 80}).send(35'000);
  CHECK(counts[0] == doctest::Approx(20'000).epsilon(0.03));
  CHECK(counts[1] == doctest::Approx(10'000).epsilon(0.03));
  CHECK(counts[2] == doctest::Approx(5000).epsilon(0.03));
  CHECK(counts[3] == 0);
}

TEST_CASE("servers that return, or whose load has come down, get their share and no more") {
  Gateways pool("two-pass", {0, 0, 0, 40});
  pool.selector[2].is_online = false;
  CHECK(pool.send(10'000) == Counts{5000, 5000, 0, 0});
  pool.selector[2].is_online = true;
  pool.selector[3].load = 0;
  CHECK(pool.send(10) == Counts{2, 2, 3, 3});
}

TEST_CASE("reads and writes count apart, writes need space, and the interval ends the counts") {
  Gateways pool("original", {0, 0, 0});
  pool.selector[0].has_space = false;
  CHECK(pool.send(2) == Counts{1, 1, 0});
  CHECK(pool.send(3, AccessKind::kWrite) == Counts{0, 2, 1});
  CHECK(pool.send(2) == Counts{1, 0, 1});
  CHECK(pool.send(1, AccessKind::kRead, std::chrono::minutes(10)) == Counts{1, 0, 0});
  CHECK(Gateways("two-pass", {80, 100}).send(1) == Counts{0, 0});
}

TEST_CASE("a rule of one's own is given those that are fit") {
  Gateways pool("two-pass", {10, 70, 90});
  pool.selector.configure({.selection = [](std::span<server::Candidate> fit, unsigned,
                                           std::uint64_t) { return fit.size() - 1; }});
  CHECK(pool.send(5) == Counts{0, 5, 0});
}

}  // namespace
}  // namespace nrs::test
