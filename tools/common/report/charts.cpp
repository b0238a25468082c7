#include "tools/common/report/charts.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/core.h>

namespace nrs::report {
namespace {

using Duration = std::chrono::nanoseconds;
using Seconds = std::chrono::duration<double>;

// The first and the last step cover only part of their time, and a sliver of one is left out.
Series bandwidth_of(const Measurements& line, double unit_bytes) {
  const Duration step = line.bytes.step();
  const std::vector<std::uint64_t>& amounts = line.bytes.amounts();
  Series series{line.name, {}};
  for (std::int64_t i = line.began / step; step * i < line.ended; ++i) {
    const Duration from = std::max(step * i, line.began);
    const Duration to = std::min(step * (i + 1), line.ended);
    if (to - from < std::min(step, line.ended - line.began) / 2 || to <= from) continue;
    const std::uint64_t bytes = i < std::ssize(amounts) ? amounts[static_cast<std::size_t>(i)] : 0;
    const double rate = static_cast<double>(bytes) / unit_bytes / Seconds(to - from).count();
    if (series.points.empty()) series.points.push_back({Seconds(from).count(), rate});
    series.points.push_back({Seconds(from + to).count() / 2, rate});
  }
  return series;
}

}  // namespace

std::string format_latency(double nanoseconds) {
  if (nanoseconds < 999.5) return fmt::format("{:.3g} ns", nanoseconds);
  if (nanoseconds < 999.5e3) return fmt::format("{:.3g} µs", nanoseconds / 1e3);
  if (nanoseconds < 999.5e6) return fmt::format("{:.3g} ms", nanoseconds / 1e6);
  return fmt::format("{:.4g} s", nanoseconds / 1e9);
}

Chart linear_chart(std::string title, std::string x, std::string y, std::vector<Series> series) {
  Point highest;
  for (const Series& line : series) {
    for (const Point& point : line.points) {
      highest = {std::max(highest.x, point.x), std::max(highest.y, point.y)};
    }
  }
  return {std::move(title), Axis::linear(std::move(x), highest.x),
          Axis::linear(std::move(y), highest.y), std::move(series)};
}

Chart bandwidth_chart(const std::vector<Measurements>& lines, std::string unit, double unit_bytes) {
  std::vector<Series> series;
  series.reserve(lines.size());
  for (const Measurements& line : lines) series.push_back(bandwidth_of(line, unit_bytes));
  return linear_chart("Bandwidth over time", "seconds, ramp time included", std::move(unit),
                      std::move(series));
}

// Both axes are logarithmic: x counts nines, and y is the exponent of the nanoseconds.
Chart latency_chart(const std::vector<Measurements>& lines) {
  Chart chart{
      "Latency",
      {"percentile",
       {{0, "0%"}, {std::log10(2), "50%"}, {1, "90%"}, {2, "99%"}, {3, "99.9%"}, {4, "99.99%"}}},
      {"time of a request", {}},
      {}};
  double lowest = 20;
  double highest = 0;
  for (const Measurements& line : lines) {
    if (line.latency_ns.count() == 0) continue;
    Series& series = chart.series.emplace_back(Series{line.name, {}});
    const double most_nines = std::clamp(std::log10(line.latency_ns.count()), 0.05, 4.0);
    for (int step = 0; step <= most_nines * 20; ++step) {
      const double nines = step / 20.0;
      const double y = std::log10(line.latency_ns.percentile(100 - 100 * std::pow(10, -nines)) + 1);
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

}  // namespace nrs::report
