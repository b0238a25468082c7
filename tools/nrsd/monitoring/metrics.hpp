#pragma once

#include <prometheus/metric_family.h>

#include <span>

#include <nrs/stats.hpp>

namespace nrs::tools {

/// Collects one scrape. Every name gets the prefix "nrs_", and one that ends in "_total" is a
/// counter.
class Metrics {
 public:
  using Labels = std::vector<prometheus::ClientMetric::Label>;

  /// With those of the process.
  Metrics();

  void add(std::string_view name, std::string_view help, Labels labels, double value);
  void add(std::string_view name, std::string_view help, Labels labels, std::uint64_t value) {
    add(name, help, std::move(labels), static_cast<double>(value));
  }
  void add(std::string_view name, std::string_view help, Labels labels, Duration value) {
    add(name, help, std::move(labels), std::chrono::duration<double>(value).count());
  }
  void add_waits(std::string_view name, std::string_view help, Labels labels,
                 const ClassStats& stats);

  [[nodiscard]] std::string text() const;

 private:
  prometheus::ClientMetric& add_series(std::string_view name, std::string_view help,
                                       prometheus::MetricType type, Labels labels);

  std::vector<prometheus::MetricFamily> families_;
};

Duration uptime();

}  // namespace nrs::tools
