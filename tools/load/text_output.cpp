#include <fmt/core.h>

#include "io/src/text.hpp"
#include "tools/common/units.hpp"
#include "tools/load/output.hpp"

namespace nrs::load {
namespace {

using tools::format_count;
using tools::format_size;

std::string bandwidth_of(const Outcome& outcome, const Tally& tally) {
  return fmt::format("{}/s ({}B/s)", format_size(outcome.bandwidth(tally)),
                     format_count(outcome.bandwidth(tally), " "));
}

std::string describe_latency(const Outcome& outcome, const Tally& tally) {
  const report::Histogram& latency = tally.latency_ns;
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

bool shows_reads(const Outcome& outcome) { return outcome.job->reads || outcome.read.bytes > 0; }

std::string describe(std::string_view name, const Outcome& outcome, const Tally& tally) {
  return fmt::format("{}: IOPS={}, BW={}({}/{}msec)\n{}", name,
                     format_count(outcome.iops(tally), ""), bandwidth_of(outcome, tally),
                     format_size(static_cast<double>(tally.bytes)), outcome.runtime_ms(),
                     tally.latency_ns.count() > 0 ? describe_latency(outcome, tally) : "");
}

std::string sum_up(std::string_view name, const Outcome& group, const Tally& tally) {
  return fmt::format("{:>7}: bw={}, io={}, run={}msec\n", name, bandwidth_of(group, tally),
                     format_size(static_cast<double>(tally.bytes)), group.runtime_ms());
}

}  // namespace

std::string to_text(const std::vector<Outcome>& outcomes) {
  std::string text;
  for (const Outcome& outcome : as_reported(outcomes)) {
    text += fmt::format("{}: (groupid={}, jobs={}): err={:2}{}\n", io::printable(outcome.job->name),
                        outcome.group, outcome.clones,
                        outcome.error ? static_cast<int>(outcome.error->code) : 0,
                        outcome.error ? ": " + io::printable(outcome.error->message) : "");
    if (shows_reads(outcome)) text += describe("  read", outcome, outcome.read);
    if (outcome.written.bytes > 0) text += describe("  write", outcome, outcome.written);
    if (!outcome.sources.empty()) text += report::to_table(outcome.sources);
  }
  const auto same_group = [](const Outcome& a, const Outcome& b) { return a.group == b.group; };
  for (const Outcome& group : merge_runs(outcomes, same_group)) {
    text += fmt::format("\nRun status group {} (all jobs):\n", group.group);
    if (shows_reads(group)) text += sum_up("READ", group, group.read);
    if (group.written.bytes > 0) text += sum_up("WRITE", group, group.written);
    for (const auto& [disk, profile] : group.devices) {
      text += fmt::format("   device {}: {}\n", disk, tools::format_device(profile));
    }
  }
  return text;
}

}  // namespace nrs::load
