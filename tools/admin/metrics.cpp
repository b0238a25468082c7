#include "tools/admin/metrics.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/core.h>

namespace nrs::tools {
namespace {

const Time kStartedAt = std::chrono::steady_clock::now();

std::string series(std::string_view name, const Metrics::Labels& labels, double value) {
  std::string list;
  for (const auto& [key, text] : labels) {
    list += fmt::format("{}{}=\"", list.empty() ? "{" : ",", key);
    for (const char c : text) {
      if (c == '\\' || c == '"' || c == '\n') list += '\\';
      list += c == '\n' ? 'n' : c;
    }
    list += '"';
  }
  return fmt::format("nrs_{}{}{} {}\n", name, list, list.empty() ? "" : "}", value);
}

}  // namespace

Duration uptime() { return std::chrono::steady_clock::now() - kStartedAt; }

Metrics::Metrics(std::uint64_t lost_log_lines) {
  add("build_info", "Always 1.", {{"version", NRS_VERSION}}, 1.0);
  add("uptime_seconds", "Since the start.", {}, uptime());
  add("log_lines_lost_total", "Too many of a kind, or the log was slow.", {}, lost_log_lines);
}

std::string& Metrics::family(std::string_view name, std::string_view help, std::string_view type) {
  const auto known =
      std::ranges::find_if(families_, [&](const auto& each) { return each.first == name; });
  if (known != families_.end()) return known->second;
  return families_
      .emplace_back(name, fmt::format("# HELP nrs_{0} {1}\n# TYPE nrs_{0} {2}\n", name, help, type))
      .second;
}

void Metrics::add(std::string_view name, std::string_view help, const Labels& labels,
                  double value) {
  family(name, help, name.ends_with("_total") ? "counter" : "gauge") += series(name, labels, value);
}

// Every other bucket from 64 microseconds to 67 seconds.
void Metrics::add_waits(std::string_view name, std::string_view help, const Labels& labels,
                        const ClassStats& stats) {
  std::string buckets;
  double count = 0;
  const auto add_bucket = [&](std::string bound) {
    Labels with_bound = labels;
    with_bound.emplace_back("le", std::move(bound));
    buckets += series(fmt::format("{}_bucket", name), with_bound, count);
  };
  for (std::size_t bucket = 0; bucket < stats.waits.size(); ++bucket) {
    count += static_cast<double>(stats.waits[bucket]);
    if (bucket % 2 == 0 && bucket >= 6 && bucket <= 26) {
      add_bucket(fmt::format("{}", std::exp2(bucket) / 1e6));
    }
  }
  add_bucket("+Inf");
  family(name, help, "histogram") +=
      series(fmt::format("{}_count", name), labels, count) +
      series(fmt::format("{}_sum", name), labels,
             std::chrono::duration<double>(stats.wait_time).count()) +
      buckets;
}

std::string Metrics::text() const {
  std::string all;
  for (const auto& [name, lines] : families_) all += lines;
  return all;
}

}  // namespace nrs::tools
