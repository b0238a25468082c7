#include "tools/admin/dashboard.hpp"

#include <fmt/core.h>

#include "tools/common/report/charts.hpp"

namespace nrs::tools {
namespace {

constexpr int kSecondsShown = 120;

}  // namespace

Json common_status(std::string_view role, const std::string& address, std::string_view state) {
  return {{"role", role},
          {"address", address},
          {"version", NRS_VERSION},
          {"uptime_seconds", std::chrono::floor<std::chrono::seconds>(uptime()).count()},
          {"state", state}};
}

http::StatusServer::Page Dashboard::get(const std::string& path) {
  using Page = http::StatusServer::Page;
  Result<Page> page = Page{.status = 404, .body = "there are /, /metrics and /healthz\n"};
  if (path == "/healthz") {
    page = state().map([](const std::string& word) {
      return Page{.status = word == "ready" || word == "overloaded" ? 200 : 503,
                  .body = word + '\n'};
    });
  } else if (path == "/metrics") {
    Metrics metrics(lost_log_lines_());
    page = measure(metrics).map(
        [&] { return Page{200, "text/plain; version=0.0.4; charset=utf-8", metrics.text()}; });
  } else if (path == "/") {
    page = draw().map([](report::HtmlPage drawn) {
      drawn.reload_every(std::chrono::seconds(5));
      return Page{200, "text/html; charset=utf-8", drawn.html()};
    });
  }
  return page ? *page : Page{.status = 503, .body = page.error().message + '\n'};
}

void Dashboard::add_sample(Json second) {
  const Time now = std::chrono::steady_clock::now();
  history_.emplace_back(now, std::move(second));
  while (history_.front().first < now - std::chrono::seconds(kSecondsShown)) history_.pop_front();
}

report::Chart Dashboard::chart(const ChartSpec& spec) const {
  std::map<std::string, std::pair<report::Series, report::Series>> lines;
  for (const auto& [at, second] : history_) {
    const double x = std::chrono::duration<double>(at - history_.back().first).count();
    for (const Json& item : second.at(spec.list)) {
      auto& [actual, target] = lines[item.at(spec.name)];
      actual.points.push_back({x, spec.value(item)});
      if (spec.target != nullptr) target.points.push_back({x, spec.target(item)});
    }
  }
  std::vector<report::Series> series;
  for (auto& [name, line] : lines) {
    series.push_back({name, std::move(line.first.points)});
    if (spec.target != nullptr) {
      series.push_back({name + ", due", std::move(line.second.points), true});
    }
  }
  report::Chart drawn =
      report::linear_chart(spec.title, "seconds ago", spec.unit, std::move(series));
  drawn.height = 200;
  drawn.x.ticks.clear();
  for (int ago = kSecondsShown; ago >= 0; ago -= 20) {
    drawn.x.ticks.push_back({-1.0 * ago, std::to_string(ago)});
  }
  return drawn;
}

}  // namespace nrs::tools
