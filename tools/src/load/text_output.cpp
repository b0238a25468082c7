#include <fmt/core.h>

#include "io/src/text.hpp"
#include "tools/src/load/output.hpp"
#include "tools/src/units.hpp"

namespace nrs::load {
namespace {

using tools::format_count;
using tools::format_size;

std::string bandwidth_of(const Outcome& outcome) {
  return fmt::format("{}/s ({}B/s)", format_size(outcome.bandwidth()),
                     format_count(outcome.bandwidth(), " "));
}

std::int64_t milliseconds_of(const Outcome& outcome) {
  return std::chrono::round<std::chrono::milliseconds>(outcome.runtime).count();
}

std::string describe_latency(const Outcome& outcome) {
  const report::Histogram& latency = outcome.latency_ns;
  const bool is_slow = latency.min() >= 10'000'000;
  const char* unit = is_slow ? "msec" : "usec";
  const auto scaled = [&](auto nanoseconds) {
    return static_cast<double>(nanoseconds) / (is_slow ? 1e6 : 1e3);
  };
  std::string text = fmt::format(
      "    clat ({0}): min={1:.1f}, max={2:.1f}, avg={3:.2f}, stdev={4:.2f}\n    clat percentiles "
      "({0}):",
      unit, scaled(latency.min()), scaled(latency.max()), scaled(latency.mean()),
      scaled(latency.standard_deviation()));
  const std::vector<double>& percents = outcome.job->percentiles;
  for (std::size_t i = 0; i < percents.size(); ++i) {
    text += fmt::format("{}{} {:5.2f}th=[{:8.1f}]", i > 0 ? "," : "", i % 4 == 0 ? "\n     |" : "",
                        percents[i], scaled(latency.percentile(percents[i])));
  }
  return text + '\n';
}

}  // namespace

std::string to_text(const std::vector<Outcome>& outcomes) {
  std::string text;
  for (const Outcome& outcome : as_reported(outcomes)) {
    text += fmt::format("{}: (groupid={}, jobs={}): err={:2}{}\n", io::printable(outcome.job->name),
                        outcome.group, outcome.clones,
                        outcome.error ? static_cast<int>(outcome.error->code) : 0,
                        outcome.error ? ": " + io::printable(outcome.error->message) : "");
    text += fmt::format("  read: IOPS={}, BW={}({}/{}msec)\n", format_count(outcome.iops(), ""),
                        bandwidth_of(outcome), format_size(static_cast<double>(outcome.bytes)),
                        milliseconds_of(outcome));
    if (outcome.latency_ns.count() > 0) text += describe_latency(outcome);
    if (!outcome.sources.empty()) text += report::to_table(outcome.sources);
  }
  const auto same_group = [](const Outcome& a, const Outcome& b) { return a.group == b.group; };
  for (const Outcome& group : merge_runs(outcomes, same_group)) {
    text += fmt::format("\nRun status group {} (all jobs):\n   READ: bw={}, io={}, run={}msec\n",
                        group.group, bandwidth_of(group),
                        format_size(static_cast<double>(group.bytes)), milliseconds_of(group));
    for (const auto& [disk, profile] : group.devices) {
      text += fmt::format("   device {}: {}us,{:.0f}MB/s,{}\n", disk,
                          profile.positioning / std::chrono::microseconds(1),
                          profile.bytes_per_second / 1e6, profile.parallelism);
    }
  }
  return text;
}

}  // namespace nrs::load
