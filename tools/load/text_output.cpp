#include <fmt/core.h>

#include "io/src/text.hpp"
#include "tools/common/report/charts.hpp"
#include "tools/common/units.hpp"
#include "tools/load/output.hpp"

namespace nrs::load {
namespace {

using tools::format_count;
using tools::format_size;

std::string bandwidth_of(const DirectionStats& direction) {
  return fmt::format("{}/s ({}B/s)", format_size(direction.bandwidth()),
                     format_count(direction.bandwidth(), " "));
}

std::string describe_latency(const JobStats& stats, const DirectionStats& direction) {
  const report::Histogram& latency = direction.latency_ns;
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
  const std::vector<double>& percents = stats.job->percentiles;
  for (std::size_t i = 0; i < percents.size(); ++i) {
    text += fmt::format("{}{} {:5.2f}th=[{:8.1f}]", i > 0 ? "," : "", i % 4 == 0 ? "\n     |" : "",
                        percents[i], scaled(latency.percentile(percents[i])));
  }
  return text + '\n';
}

bool shows_reads(const JobStats& stats) { return stats.job->reads || stats.read.bytes > 0; }

std::string describe(std::string_view name, const JobStats& stats,
                     const DirectionStats& direction) {
  return fmt::format("{}: IOPS={}, BW={}({}/{}msec)\n{}", name, format_count(direction.iops(), ""),
                     bandwidth_of(direction), format_size(static_cast<double>(direction.bytes)),
                     milliseconds_in(direction.runtime),
                     direction.latency_ns.count() > 0 ? describe_latency(stats, direction) : "");
}

std::string sum_up(std::string_view name, const DirectionStats& direction) {
  return fmt::format("{:>7}: bw={}, io={}, run={}msec\n", name, bandwidth_of(direction),
                     format_size(static_cast<double>(direction.bytes)),
                     milliseconds_in(direction.runtime));
}

}  // namespace

std::string findings_of(const JobStats& stats, std::string_view prefix) {
  const Job& job = *stats.job;
  std::string text;
  if (stats.first_tolerated) {
    text += fmt::format("{}errors: total={}, first: {}\n", prefix, stats.tolerated_errors,
                        io::printable(stats.first_tolerated->message));
  }
  if (stats.latency_depth > 0) {
    text += fmt::format("{}latency: target={}, percentile={:.2f}%, depth={}{}\n", prefix,
                        report::format_latency(static_cast<double>(job.latency.target.count())),
                        job.latency.percentile, stats.latency_depth,
                        stats.is_depth_confirmed ? "" : " (the job ended during the search)");
  }
  if (const auto& steady = stats.steady_state) {
    text += fmt::format("{}steadystate: attained={}, bw={}/s, iops={}, {} was {:.3f}{}\n", prefix,
                        steady->is_attained() ? "yes" : "no", format_size(steady->mean().bandwidth),
                        format_count(steady->mean().iops, ""), io::printable(job.steadystate.text),
                        steady->measure(), job.steadystate.is_percent ? "%" : "");
  }
  return text;
}

std::string to_text(const std::vector<JobStats>& results) {
  std::string text;
  for (const JobStats& stats : as_reported(results)) {
    text += fmt::format("{}: (groupid={}, jobs={}): err={:2}{}\n", io::printable(stats.job->name),
                        stats.group, stats.instances,
                        stats.error ? static_cast<int>(stats.error->code) : 0,
                        stats.error ? ": " + io::printable(stats.error->message) : "");
    if (shows_reads(stats)) text += describe("  read", stats, stats.read);
    if (stats.written.bytes > 0) text += describe("  write", stats, stats.written);
    text += findings_of(stats, "  ");
    if (!stats.sources.empty()) text += report::to_table(stats.sources);
  }
  const auto same_group = [](const JobStats& a, const JobStats& b) { return a.group == b.group; };
  for (const JobStats& group : merge_runs(results, same_group)) {
    text += fmt::format("\nRun status group {} (all jobs):\n", group.group);
    if (shows_reads(group)) text += sum_up("READ", group.read);
    if (group.written.bytes > 0) text += sum_up("WRITE", group.written);
    for (const auto& [disk, profile] : group.devices) {
      text += fmt::format("   device {}: {}\n", disk, tools::format_device(profile));
    }
  }
  return text;
}

}  // namespace nrs::load
