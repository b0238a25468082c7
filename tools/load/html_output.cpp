#include <fmt/core.h>

#include "tools/common/report/charts.hpp"
#include "tools/common/units.hpp"
#include "tools/load/output.hpp"

namespace nrs::load {
namespace {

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

std::vector<std::vector<std::string>> table_of(const std::vector<Named>& lines) {
  std::vector<std::vector<std::string>> rows{
      {"job", "bandwidth", "IOPS", "moved", "median", "99%", "99.9%", "longest"}};
  for (const auto& [name, outcome] : lines) {
    const Tally all = outcome.total();
    rows.push_back({name, tools::format_size(outcome.bandwidth(all)) + "/s",
                    tools::format_count(outcome.iops(all), ""),
                    tools::format_size(static_cast<double>(all.bytes))});
    for (const double percent : {50.0, 99.0, 99.9, 100.0}) {
      rows.back().push_back(
          report::format_latency(static_cast<double>(all.latency_ns.percentile(percent))));
    }
  }
  return rows;
}

}  // namespace

std::string to_html(const std::vector<Outcome>& outcomes) {
  const std::vector<Named> lines = lines_of(outcomes);
  report::Page page("nrs load");
  page.add_table(table_of(lines));
  std::vector<report::Activity> activities;
  for (const auto& [name, outcome] : lines) {
    activities.push_back(
        {name, outcome.total().latency_ns, outcome.timeline, outcome.began, outcome.ended});
    if (outcome.error) {
      page.add_paragraph(fmt::format("{} failed: {}", name, outcome.error->message));
    }
  }
  page.add_chart(report::bandwidth_chart(activities, "MiB/s", kMebibyte));
  page.add_chart(report::latency_chart(activities));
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
