#include "tools/nrsd/monitoring/metrics.hpp"

#include <prometheus/text_serializer.h>

#include <algorithm>
#include <cmath>

#include "tools/nrsd/logging.hpp"

namespace nrs::tools {
namespace {

using prometheus::MetricType;

const Time kStartedAt = std::chrono::steady_clock::now();

}  // namespace

Duration uptime() { return std::chrono::steady_clock::now() - kStartedAt; }

Metrics::Metrics() {
  add("build_info", "Always 1.", {{"version", NRS_VERSION}}, 1.0);
  add("uptime_seconds", "Since the start.", {}, uptime());
  add("log_lines_lost_total", "Too many of a kind, or the log was slow.", {}, lost_log_lines());
}

prometheus::ClientMetric& Metrics::add_series(std::string_view name, std::string_view help,
                                              MetricType type, Labels labels) {
  const std::string whole = std::string("nrs_").append(name);
  auto family = std::ranges::find(families_, whole, &prometheus::MetricFamily::name);
  if (family == families_.end()) {
    family = families_.insert(family, {whole, std::string(help), type, {}});
  }
  prometheus::ClientMetric& series = family->metric.emplace_back();
  series.label = std::move(labels);
  return series;
}

void Metrics::add(std::string_view name, std::string_view help, Labels labels, double value) {
  const MetricType type = name.ends_with("_total") ? MetricType::Counter : MetricType::Gauge;
  prometheus::ClientMetric& series = add_series(name, help, type, std::move(labels));
  series.counter.value = series.gauge.value = value;
}

// Every other bucket from 64 microseconds to 67 seconds.
void Metrics::add_waits(std::string_view name, std::string_view help, Labels labels,
                        const ClassStats& stats) {
  auto& histogram = add_series(name, help, MetricType::Histogram, std::move(labels)).histogram;
  for (std::size_t bucket = 0; bucket < stats.waits.size(); ++bucket) {
    histogram.sample_count += stats.waits[bucket];
    if (bucket % 2 == 0 && bucket >= 6 && bucket <= 26) {
      histogram.bucket.push_back({histogram.sample_count, std::exp2(bucket) / 1e6});
    }
  }
  histogram.sample_sum = std::chrono::duration<double>(stats.wait_time).count();
}

std::string Metrics::text() const { return prometheus::TextSerializer().Serialize(families_); }

}  // namespace nrs::tools
