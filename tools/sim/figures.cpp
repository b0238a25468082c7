#include "tools/sim/figures.hpp"

#include <algorithm>
#include <span>

namespace nrs::sim {
namespace {

using Groups = std::span<const GroupStats>;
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
  for (const GroupStats& group : groups) sum += std::invoke(field, group);
  return sum;
}

std::uint64_t bytes_of(const GroupStats& group) {
  return group.traffic[0].bytes + group.traffic[1].bytes;
}

void add_traffic(std::vector<Figure>& figures, const std::string& prefix, Groups groups,
                 std::array<Duration, 2> busy) {
  for (const std::size_t direction : {0U, 1U}) {
    const auto bytes =
        total(groups, [&](const GroupStats& g) { return g.traffic[direction].bytes; });
    figures.push_back({prefix + (direction == 0 ? "read" : "write"), "MB/s",
                       ratio(bytes, seconds_in(busy[direction]), 1e-6)});
  }
  report::Histogram latency;
  Duration longest{};
  for (const GroupStats& group : groups) {
    latency.merge(group.latency_ns);
    longest = std::max({longest, group.longest_unanswered, Duration(group.latency_ns.max())});
  }
  const double millisecond = latency.count() > 0 ? 1e6 : 0;
  figures.push_back({prefix + "median", "ms", ratio(latency.percentile(50), millisecond)});
  figures.push_back({prefix + "p99", "ms", ratio(latency.percentile(99), millisecond)});
  figures.push_back({prefix + "longest", "ms", ratio(longest.count(), longest > 0s ? 1e6 : 0)});
  const std::uint64_t from_sources = total(groups, &GroupStats::source_bytes);
  const std::uint64_t wasted = total(groups, &GroupStats::wasted_bytes);
  figures.insert(
      figures.end(),
      {{prefix + "timeouts", "%",
        ratio(total(groups, &GroupStats::timed_out), total(groups, &GroupStats::requests), 100)},
       {prefix + "failed", "", ratio(total(groups, &GroupStats::failed), 1)},
       {prefix + "unfinished", "", ratio(total(groups, &GroupStats::unfinished), 1)},
       {prefix + "probes", "%",
        ratio(total(groups, &GroupStats::probed_bytes), from_sources + wasted, 100)},
       {prefix + "over-read", "%", ratio(wasted, from_sources, 100)}});
}

// How far a group's share of a single epoch strays: the highest less the lowest.
Value swing_of(const RunSetup& setup, const RunStats& stats, const GroupStats& group) {
  const Duration epoch = setup.servers.policy.epoch;
  std::vector<double> shares;
  for (std::int64_t i = (setup.ramp + epoch - 1ns) / epoch; i < stats.elapsed / epoch; ++i) {
    const auto bytes = [i](const GroupStats& each) {
      return each.bytes_by_epoch.contains(i) ? each.bytes_by_epoch.at(i) : 0;
    };
    if (const Value share = ratio(bytes(group), total(stats.groups, bytes), 100)) {
      shares.push_back(*share);
    }
  }
  return shares.empty() ? Value() : std::ranges::max(shares) - std::ranges::min(shares);
}

}  // namespace

std::vector<Figure> figures_of(const RunSetup& setup, const RunStats& stats) {
  std::vector<Figure> figures{{"time", "s", seconds_in(stats.elapsed)}};
  add_traffic(figures, "", stats.groups, stats.busy);
  std::uint64_t opens = 0;
  std::uint64_t most_opens = 0;
  for (const ServerCounts& server : stats.servers) {
    opens += server.opens;
    most_opens = std::max(most_opens, server.opens);
  }
  const auto seeks = [&](std::size_t direction) {
    return ratio(stats.seeks[direction], seconds_in(stats.busy[direction]) * setup.servers.count);
  };
  figures.insert(
      figures.end(),
      {{"read-seeks", "/s each", seeks(0)},
       {"write-seeks", "/s each", seeks(1)},
       {"queue", "", ratio(stats.longest_queue, 1)},
       {"hottest", "%", ratio(most_opens, opens, 100)},
       {"burst", "%", ratio(stats.most_opens_in_burst, opens > 0 ? RunStats::kBurst : 0, 100)},
       {"load", "", ratio(stats.highest_load, setup.pool ? 1 : 0)}});
  for (std::size_t i = 0; i < setup.groups.size(); ++i) {
    const std::string prefix = setup.groups[i].name + '.';
    const GroupStats& group = stats.groups[i];
    add_traffic(figures, prefix, {&group, 1}, {group.traffic[0].busy, group.traffic[1].busy});
    figures.push_back(
        {prefix + "share", "%", ratio(bytes_of(group), total(stats.groups, bytes_of), 100)});
    figures.push_back(
        {prefix + "swing", "%",
         setup.servers.policy.name == "timeslice" ? swing_of(setup, stats, group) : Value()});
  }
  return figures;
}

std::vector<std::string> figure_names(const RunSetup& setup) {
  RunStats nothing;
  nothing.groups.resize(setup.groups.size());
  std::vector<std::string> names;
  for (const Figure& figure : figures_of(setup, nothing)) names.push_back(figure.name);
  return names;
}

}  // namespace nrs::sim
