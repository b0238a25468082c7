#include <fmt/core.h>

#include "tools/common/report/charts.hpp"
#include "tools/common/units.hpp"
#include "tools/load/output.hpp"

namespace nrs::load {
namespace {

// With more instances than this, each job's are drawn as one line.
constexpr std::size_t kMaxLines = 14;
constexpr double kMebibyte = 1 << 20;

struct ChartLine {
  std::string name;
  JobStats stats;
};

std::vector<ChartLine> lines_of(const std::vector<JobStats>& results) {
  const bool merges = results.size() > kMaxLines;
  std::vector<ChartLine> lines;
  std::size_t number = 0;
  for (JobStats& each : merge_runs(results, [&](const JobStats& a, const JobStats& b) {
         return a.job == b.job && (merges || a.job->group_reporting);
       })) {
    number = !lines.empty() && lines.back().stats.job == each.job ? number + 1 : 0;
    std::string name = each.job->name;
    if (each.job->numjobs > 1) {
      name += each.instances > 1 ? fmt::format(" (all {})", each.instances)
                                 : fmt::format(".{}", number);
    }
    lines.push_back({std::move(name), std::move(each)});
  }
  return lines;
}

report::Rows table_of(const std::vector<ChartLine>& lines) {
  report::Rows rows{{"job", "bandwidth", "IOPS", "moved", "median", "99%", "99.9%", "longest"}};
  for (const auto& [name, stats] : lines) {
    const DirectionStats all = stats.total();
    rows.push_back({name, tools::format_size(all.bandwidth()) + "/s",
                    tools::format_count(all.iops(), ""),
                    tools::format_size(static_cast<double>(all.bytes))});
    for (const double percent : {50.0, 99.0, 99.9, 100.0}) {
      rows.back().push_back(
          report::format_latency(static_cast<double>(all.latency_ns.percentile(percent))));
    }
  }
  return rows;
}

}  // namespace

std::string to_html(const std::vector<JobStats>& results) {
  const std::vector<ChartLine> lines = lines_of(results);
  report::HtmlPage page("nrs load");
  page.add_table(table_of(lines));
  std::vector<report::Measurements> activities;
  for (const auto& [name, stats] : lines) {
    activities.push_back(
        {name, stats.total().latency_ns, stats.timeline, stats.began, stats.ended});
    page.add_paragraph(findings_of(stats, name + ": "));
    if (stats.error) {
      page.add_paragraph(fmt::format("{} failed: {}", name, stats.error->message));
    }
  }
  page.add_chart(report::bandwidth_chart(activities, "MiB/s", kMebibyte));
  page.add_chart(report::latency_chart(activities));
  for (const JobStats& each :
       merge_runs(results, [](const JobStats& a, const JobStats& b) { return a.job == b.job; })) {
    std::string options = each.job->name + ":";
    for (const auto& [name, value] : each.job->options) {
      options += " " + name + (value.empty() ? "" : "=" + value);
    }
    page.add_paragraph(options);
  }
  return page.html();
}

}  // namespace nrs::load
