#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "tools/src/load/output.hpp"
#include "tools/src/report/page.hpp"
#include "tools/src/units.hpp"

namespace nrs::load {
namespace {

using report::Axis;
using report::Chart;
using report::Series;
using Seconds = std::chrono::duration<double>;

// With more clones than this, each job's are drawn as one line.
constexpr std::size_t kMaxLines = 14;
constexpr double kMebibyte = 1 << 20;

struct Named {
  std::string name;
  Outcome outcome;
};

std::vector<Named> lines_of(const std::vector<Outcome>& outcomes) {
  const bool merges = outcomes.size() > kMaxLines;
  std::vector<Named> lines;
  std::size_t number = 0;
  for (Outcome& each : merge_runs(outcomes, [&](const Outcome& a, const Outcome& b) {
         return a.job == b.job && (merges || a.job->group_reporting);
       })) {
    number = !lines.empty() && lines.back().outcome.job == each.job ? number + 1 : 0;
    std::string name = each.job->name;
    if (each.job->numjobs > 1) {
      name += each.clones > 1 ? fmt::format(" (all {})", each.clones) : fmt::format(".{}", number);
    }
    lines.push_back({std::move(name), std::move(each)});
  }
  return lines;
}

std::string format_latency(double nanoseconds) {
  if (nanoseconds < 999.5) return fmt::format("{:.3g} ns", nanoseconds);
  if (nanoseconds < 999.5e3) return fmt::format("{:.3g} µs", nanoseconds / 1e3);
  if (nanoseconds < 999.5e6) return fmt::format("{:.3g} ms", nanoseconds / 1e6);
  return fmt::format("{:.4g} s", nanoseconds / 1e9);
}

std::vector<std::vector<std::string>> table_of(const std::vector<Named>& lines) {
  std::vector<std::vector<std::string>> rows{
      {"job", "bandwidth", "IOPS", "read", "median", "99%", "99.9%", "longest"}};
  for (const auto& [name, outcome] : lines) {
    rows.push_back({name, tools::format_size(outcome.bandwidth()) + "/s",
                    tools::format_count(outcome.iops(), ""),
                    tools::format_size(static_cast<double>(outcome.bytes))});
    for (const double percent : {50.0, 99.0, 99.9, 100.0}) {
      rows.back().push_back(
          format_latency(static_cast<double>(outcome.latency_ns.percentile(percent))));
    }
  }
  return rows;
}

// The first and the last step cover only part of their time, and a sliver of one is left out.
Series bandwidth_of(const Named& line) {
  const Outcome& outcome = line.outcome;
  const Duration step = outcome.timeline.step();
  const std::vector<std::uint64_t>& amounts = outcome.timeline.amounts();
  Series series{line.name, {}};
  for (std::int64_t i = outcome.began / step; step * i < outcome.ended; ++i) {
    const Duration from = std::max(step * i, outcome.began);
    const Duration to = std::min(step * (i + 1), outcome.ended);
    if (to - from < std::min(step, outcome.ended - outcome.began) / 2 || to <= from) continue;
    const std::uint64_t bytes = i < std::ssize(amounts) ? amounts[static_cast<std::size_t>(i)] : 0;
    const double rate = static_cast<double>(bytes) / kMebibyte / Seconds(to - from).count();
    if (series.points.empty()) series.points.push_back({Seconds(from).count(), rate});
    series.points.push_back({Seconds(from + to).count() / 2, rate});
  }
  return series;
}

Chart bandwidth_chart(const std::vector<Named>& lines) {
  std::vector<Series> series;
  report::Point highest;
  for (const Named& line : lines) {
    for (const auto& [x, y] : series.emplace_back(bandwidth_of(line)).points) {
      highest = {std::max(highest.x, x), std::max(highest.y, y)};
    }
  }
  return {"Bandwidth over time", Axis::linear("seconds, ramp time included", highest.x),
          Axis::linear("MiB/s", highest.y), std::move(series)};
}

// Both axes are logarithmic: x counts nines, and y is the exponent of the nanoseconds.
Chart latency_chart(const std::vector<Named>& lines) {
  Chart chart{
      "Latency",
      {"percentile",
       {{0, "0%"}, {std::log10(2), "50%"}, {1, "90%"}, {2, "99%"}, {3, "99.9%"}, {4, "99.99%"}}},
      {"time of a read", {}},
      {}};
  double lowest = 20;
  double highest = 0;
  for (const auto& [name, outcome] : lines) {
    if (outcome.latency_ns.count() == 0) continue;
    Series& series = chart.series.emplace_back(Series{name, {}});
    const double most_nines = std::clamp(std::log10(outcome.latency_ns.count()), 0.05, 4.0);
    for (int step = 0; step <= most_nines * 20; ++step) {
      const double nines = step / 20.0;
      const double y =
          std::log10(outcome.latency_ns.percentile(100 - 100 * std::pow(10, -nines)) + 1);
      series.points.push_back({nines, y});
      lowest = std::min(lowest, y);
      highest = std::max(highest, y);
    }
  }
  for (int power = static_cast<int>(std::min(lowest, highest));
       power <= static_cast<int>(highest) + 1; ++power) {
    chart.y.ticks.push_back({static_cast<double>(power), format_latency(std::pow(10, power))});
  }
  return chart;
}

}  // namespace

std::string to_html(const std::vector<Outcome>& outcomes) {
  const std::vector<Named> lines = lines_of(outcomes);
  report::Page page("nrs load");
  page.add_table(table_of(lines));
  for (const auto& [name, outcome] : lines) {
    if (outcome.error) {
      page.add_paragraph(fmt::format("{} failed: {}", name, outcome.error->message));
    }
  }
  page.add_chart(bandwidth_chart(lines));
  page.add_chart(latency_chart(lines));
  for (const Outcome& each :
       merge_runs(outcomes, [](const Outcome& a, const Outcome& b) { return a.job == b.job; })) {
    std::string options = each.job->name + ":";
    for (const auto& [name, value] : each.job->options) {
      options += " " + name + (value.empty() ? "" : "=" + value);
    }
    page.add_paragraph(options);
  }
  return page.html();
}

}  // namespace nrs::load
