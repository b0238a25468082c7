#include "tools/sim/output.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "io/src/json.hpp"
#include "io/src/text.hpp"
#include "tools/common/report/charts.hpp"
#include "tools/common/report/table.hpp"
#include "tools/sim/figures.hpp"

namespace nrs::sim {
namespace {

using report::Rows;
using Figures = std::vector<Figure>;

std::string format_value(double value) {
  if (value == std::floor(value) || value >= 100) return fmt::format("{:.0f}", value);
  return fmt::format("{:.{}f}", value, value >= 1 && value < 99.9 ? 1 : 2);
}

const Figure* find_figure(const Figures& figures, const std::string& name) {
  const auto found = std::ranges::find(figures, name, &Figure::name);
  return found != figures.end() && found->value ? &*found : nullptr;
}

// Trouble is shown whether or not it was asked for.
std::vector<std::string> columns_of(const Scenario& scenario, const std::vector<Figures>& runs) {
  std::vector<std::string> columns = scenario.shown;
  const auto add_if_seen = [&](const std::string& name) {
    const auto has_some = [&](const Figures& run) {
      const Figure* figure = find_figure(run, name);
      return figure != nullptr && figure->value > 0;
    };
    if (std::ranges::count(columns, name) == 0 && std::ranges::any_of(runs, has_some)) {
      columns.push_back(name);
    }
  };
  if (columns.empty()) {
    for (const char* name : {"time", "read", "write", "median", "p99", "timeouts", "hottest"}) {
      add_if_seen(name);
    }
    const std::vector<GroupSetup>& groups = scenario.runs.front().groups;
    for (std::size_t i = 0; i < groups.size() && groups.size() > 1; ++i) {
      add_if_seen(groups[i].name + ".share");
    }
  }
  for (const RunSetup& run : scenario.runs) {
    for (const auto& [name, text] : run.published) {
      if (std::ranges::count(columns, name) == 0) columns.push_back(name);
    }
  }
  add_if_seen("failed");
  add_if_seen("unfinished");
  return columns;
}

Rows table_of(const Scenario& scenario, const std::vector<RunStats>& results) {
  std::vector<Figures> runs;
  Rows rows{{"run"}};
  for (std::size_t i = 0; i < results.size(); ++i) {
    runs.push_back(figures_of(scenario.runs[i], results[i]));
    rows.push_back({scenario.runs[i].name});
  }
  for (const std::string& name : columns_of(scenario, runs)) {
    rows[0].push_back(name);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      const Figure* figure = find_figure(runs[i], name);
      if (figure != nullptr && !figure->unit.empty()) rows[0].back() = name + ' ' + figure->unit;
      std::string& cell =
          rows[i + 1].emplace_back(figure != nullptr ? format_value(*figure->value) : "-");
      const auto& published = scenario.runs[i].published;
      if (published.contains(name)) cell += fmt::format(" ({})", published.at(name));
    }
  }
  return rows;
}

std::string legend_of(const Scenario& scenario) {
  const bool has_any = std::ranges::any_of(
      scenario.runs, [](const RunSetup& run) { return !run.published.empty(); });
  return has_any ? "Published figures are in brackets." : "";
}

report::Chart servers_chart(const RunStats& stats) {
  const bool has_requests = std::ranges::any_of(stats.servers, &ServerCounts::requests);
  report::Series steps{has_requests ? "requests" : "opens", {}};
  for (std::size_t i = 0; i < stats.servers.size(); ++i) {
    const auto count =
        static_cast<double>(has_requests ? stats.servers[i].requests : stats.servers[i].opens);
    steps.points.push_back({static_cast<double>(i), count});
    steps.points.push_back({static_cast<double>(i + 1), count});
  }
  return report::linear_chart(has_requests ? "Requests for each server" : "Opens for each server",
                              "servers, from the first", steps.name, {steps});
}

void add_charts(report::HtmlPage& page, const RunSetup& setup, const RunStats& stats) {
  std::vector<report::Measurements> lines;
  for (std::size_t i = 0; i < setup.groups.size(); ++i) {
    const GroupStats& group = stats.groups[i];
    if (group.latency_ns.count() == 0) continue;
    lines.push_back({setup.groups[i].name, group.latency_ns, group.timeline, 0s, stats.elapsed});
  }
  std::vector<report::Chart> charts;
  if (!lines.empty()) {
    charts = {report::bandwidth_chart(lines, "MB/s", 1e6),
              report::linear_chart("Queue length", "seconds", "requests queued at all servers",
                                   {{"queued", stats.queue_lengths}}),
              report::latency_chart(lines)};
  }
  if (stats.servers.size() > 1) charts.push_back(servers_chart(stats));
  for (report::Chart& chart : charts) {
    chart.title = setup.name + ": " + chart.title;
    page.add_chart(chart);
  }
}

}  // namespace

std::string to_text(const Scenario& scenario, const std::vector<RunStats>& results) {
  const std::string text =
      io::printable(scenario.title) + "\n\n" + report::aligned(table_of(scenario, results));
  const std::string legend = legend_of(scenario);
  return legend.empty() ? text : fmt::format("{}\n{}\n", text, legend);
}

std::string to_json(const Scenario& scenario, const std::vector<RunStats>& results) {
  Json runs = Json::array();
  for (std::size_t i = 0; i < results.size(); ++i) {
    const RunSetup& setup = scenario.runs[i];
    Json figures = Json::object();
    for (const Figure& figure : figures_of(setup, results[i])) {
      figures[figure.name] = figure.value ? Json(*figure.value) : Json();
    }
    Json servers = Json::array();
    for (const auto& [requests, opens] : results[i].servers) {
      servers.push_back({{"requests", requests}, {"opens", opens}});
    }
    runs.push_back({{"name", setup.name},
                    {"seed", setup.seed},
                    {"figures", std::move(figures)},
                    {"published", setup.published},
                    {"servers", std::move(servers)}});
  }
  const Json all{{"title", scenario.title}, {"runs", std::move(runs)}};
  return pretty_printed(all);
}

std::string to_html(const Scenario& scenario, const std::vector<RunStats>& results) {
  report::HtmlPage page(scenario.title);
  page.add_table(table_of(scenario, results));
  page.add_paragraph("All figures are simulated. " + legend_of(scenario));
  for (std::size_t i = 0; i < results.size(); ++i) add_charts(page, scenario.runs[i], results[i]);
  return page.html();
}

}  // namespace nrs::sim
