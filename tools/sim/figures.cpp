#include "tools/sim/figures.hpp"

#include <algorithm>
#include <span>

namespace nrs::sim {
namespace {

using Groups = std::span<const GroupTally>;
using Value = std::optional<double>;

double seconds_in(Duration time) { return std::chrono::duration<double>(time).count(); }

template <class Over, class Under>
Value ratio(Over over, Under under, double factor = 1) {
  if (under <= 0) return std::nullopt;
  return factor * static_cast<double>(over) / static_cast<double>(under);
}

template <class Field>
std::uint64_t total(Groups groups, Field field) {
  std::uint64_t sum = 0;
  for (const GroupTally& group : groups) sum += std::invoke(field, group);
  return sum;
}

std::uint64_t bytes_of(const GroupTally& group) {
  return group.traffic[0].bytes + group.traffic[1].bytes;
}

void add_traffic(std::vector<Figure>& figures, const std::string& prefix, Groups groups,
                 std::array<Duration, 2> busy) {
  for (const std::size_t direction : {0U, 1U}) {
    const auto bytes =
        total(groups, [&](const GroupTally& g) { return g.traffic[direction].bytes; });
    figures.push_back({prefix + (direction == 0 ? "read" : "write"), "MB/s",
                       ratio(bytes, seconds_in(busy[direction]), 1e-6)});
  }
  report::Histogram latency;
  Duration longest{};
  for (const GroupTally& group : groups) {
    latency.merge(group.latency_ns);
    longest = std::max({longest, group.longest_unanswered, Duration(group.latency_ns.max())});
  }
  const double millisecond = latency.count() > 0 ? 1e6 : 0;
  figures.push_back({prefix + "median", "ms", ratio(latency.percentile(50), millisecond)});
  figures.push_back({prefix + "p99", "ms", ratio(latency.percentile(99), millisecond)});
  figures.push_back({prefix + "longest", "ms", ratio(longest.count(), longest > 0s ? 1e6 : 0)});
  const std::uint64_t from_sources = total(groups, &GroupTally::source_bytes);
  const std::uint64_t wasted = total(groups, &GroupTally::wasted_bytes);
  figures.insert(
      figures.end(),
      {{prefix + "timeouts", "%",
        ratio(total(groups, &GroupTally::timed_out), total(groups, &GroupTally::requests), 100)},
       {prefix + "failed", "", ratio(total(groups, &GroupTally::failed), 1)},
       {prefix + "unfinished", "", ratio(total(groups, &GroupTally::unfinished), 1)},
       {prefix + "probes", "%",
        ratio(total(groups, &GroupTally::probed_bytes), from_sources + wasted, 100)},
       {prefix + "over-read", "%", ratio(wasted, from_sources, 100)}});
}

// How far a group's share of a single epoch strays: the highest less the lowest.
Value swing_of(const Setup& setup, const Tally& tally, const GroupTally& group) {
  const Duration epoch = setup.servers.policy.epoch;
  std::vector<double> shares;
  for (std::int64_t i = (setup.ramp + epoch - 1ns) / epoch; i < tally.elapsed / epoch; ++i) {
    const auto bytes = [i](const GroupTally& each) {
      return each.bytes_by_epoch.contains(i) ? each.bytes_by_epoch.at(i) : 0;
    };
    if (const Value share = ratio(bytes(group), total(tally.groups, bytes), 100)) {
      shares.push_back(*share);
    }
  }
  return shares.empty() ? Value() : std::ranges::max(shares) - std::ranges::min(shares);
}

}  // namespace

std::vector<Figure> figures_of(const Setup& setup, const Tally& tally) {
  std::vector<Figure> figures{{"time", "s", seconds_in(tally.elapsed)}};
  add_traffic(figures, "", tally.groups, tally.busy);
  std::uint64_t opens = 0;
  std::uint64_t most_opens = 0;
  for (const ServerTally& server : tally.servers) {
    opens += server.opens;
    most_opens = std::max(most_opens, server.opens);
  }
  const auto seeks = [&](std::size_t direction) {
    return ratio(tally.seeks[direction], seconds_in(tally.busy[direction]) * setup.servers.count);
  };
  figures.insert(
      figures.end(),
      {{"read-seeks", "/s each", seeks(0)},
       {"write-seeks", "/s each", seeks(1)},
       {"queue", "", ratio(tally.longest_queue, 1)},
       {"hottest", "%", ratio(most_opens, opens, 100)},
       {"burst", "%", ratio(tally.most_opens_in_burst, opens > 0 ? Tally::kBurst : 0, 100)},
       {"load", "", ratio(tally.highest_load, setup.pool ? 1 : 0)}});
  for (std::size_t i = 0; i < setup.groups.size(); ++i) {
    const std::string prefix = setup.groups[i].name + '.';
    const GroupTally& group = tally.groups[i];
    add_traffic(figures, prefix, {&group, 1}, {group.traffic[0].busy, group.traffic[1].busy});
    figures.push_back(
        {prefix + "share", "%", ratio(bytes_of(group), total(tally.groups, bytes_of), 100)});
    figures.push_back(
        {prefix + "swing", "%",
         setup.servers.policy.name == "timeslice" ? swing_of(setup, tally, group) : Value()});
  }
  return figures;
}

std::vector<std::string> figure_names(const Setup& setup) {
  Tally nothing;
  nothing.groups.resize(setup.groups.size());
  std::vector<std::string> names;
  for (const Figure& figure : figures_of(setup, nothing)) names.push_back(figure.name);
  return names;
}

}  // namespace nrs::sim
