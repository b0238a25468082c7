#pragma once

#include <span>
#include <string>
#include <utility>
#include <vector>

#include <nrs/stats.hpp>

namespace nrs::tools {

/// Collects one scrape, in Prometheus's text format. Every name gets the prefix "nrs_", and one
/// that ends in "_total" is a counter.
class Metrics {
 public:
  using Labels = std::vector<std::pair<std::string_view, std::string>>;

  /// With those of the process.
  explicit Metrics(std::uint64_t lost_log_lines);

  void add(std::string_view name, std::string_view help, const Labels& labels, double value);
  void add(std::string_view name, std::string_view help, const Labels& labels,
           std::uint64_t value) {
    add(name, help, labels, static_cast<double>(value));
  }
  void add(std::string_view name, std::string_view help, const Labels& labels, Duration value) {
    add(name, help, labels, std::chrono::duration<double>(value).count());
  }
  void add_waits(std::string_view name, std::string_view help, const Labels& labels,
                 const ClassStats& stats);

  [[nodiscard]] std::string text() const;

 private:
  /// The text of a family's series, which must stand together.
  std::string& family(std::string_view name, std::string_view help, std::string_view type);

  std::vector<std::pair<std::string, std::string>> families_;  // name and text
};

Duration uptime();

}  // namespace nrs::tools
