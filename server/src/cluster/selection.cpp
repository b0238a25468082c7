// The rules that choose among the members that could serve a client.

#include <algorithm>
#include <array>
#include <tuple>

#include <nrs/server/redirector.hpp>

#include "io/src/fail.hpp"

namespace nrs::server {
namespace {

using Candidates = std::span<Candidate>;

// Finds the best load, and then takes the one with the fewest turns among those within fuzz of it.
//
// One that has just joined, or whose load has just come down, may be thousands of turns behind, and
// would get every client until it caught up. So the turns that it has missed are written off.
std::size_t two_pass(Candidates all, unsigned fuzz, std::uint64_t /*random*/) {
  const auto order = [](const Candidate& each) { return std::tie(each.turns, each.load, each.id); };
  Candidate* chosen = &*std::ranges::min_element(all, {}, &Candidate::load);
  const unsigned limit = chosen->load + fuzz;
  std::uint64_t most_turns = 0;
  for (Candidate& each : all) {
    if (each.load > limit) continue;
    most_turns = std::max(most_turns, each.turns);
    if (order(each) < order(*chosen)) chosen = &each;
  }
  if (chosen->turns + 1 < most_turns) chosen->turns = most_turns - 1;
  return static_cast<std::size_t>(chosen - all.data());
}

// By chance, in proportion to the load that each has to spare.
std::size_t weighted(Candidates all, unsigned /*fuzz*/, std::uint64_t random) {
  const auto weight = [](const Candidate& each) { return std::max(100 - each.load, 1U); };
  std::uint64_t total = 0;
  for (const Candidate& each : all) total += weight(each);
  std::size_t index = 0;
  for (std::uint64_t lot = random % total; lot >= weight(all[index]); ++index) {
    lot -= weight(all[index]);
  }
  return index;
}

// As XRootD 5.5 has it. Each is compared with the choice so far, which can climb a staircase of
// loads and then fall on the same server every time.
std::size_t original(Candidates all, unsigned fuzz, std::uint64_t /*random*/) {
  std::size_t chosen = 0;
  for (std::size_t next = 1; next < all.size(); ++next) {
    const auto [low, high] = std::minmax(all[chosen].load, all[next].load);
    const bool is_better = high - low <= fuzz ? all[next].turns < all[chosen].turns
                                              : all[next].load < all[chosen].load;
    if (is_better) chosen = next;
  }
  return chosen;
}

// One pass that compares with the best load so far, so it cannot climb. The order still matters.
std::size_t best_seen(Candidates all, unsigned fuzz, std::uint64_t /*random*/) {
  std::size_t chosen = 0;
  unsigned best = all[0].load;
  for (std::size_t next = 1; next < all.size(); ++next) {
    best = std::min(best, all[next].load);
    if (all[chosen].load > all[next].load + fuzz ||
        (all[next].load <= best + fuzz && all[next].turns < all[chosen].turns)) {
      chosen = next;
    }
  }
  return chosen;
}

}  // namespace

Result<SelectionRule> selection_rule(std::string_view name) {
  if (name == "two-pass") return two_pass;
  if (name == "weighted") return weighted;
  if (name == "original") return original;
  if (name == "best-seen") return best_seen;
  return fail(std::errc::invalid_argument,
              "expected two-pass, weighted, original or best-seen, not '{}'", name);
}

}  // namespace nrs::server
