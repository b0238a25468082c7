// The charts that the load generator and the simulator have in common.
#pragma once

#include "tools/common/report/histogram.hpp"
#include "tools/common/report/html_page.hpp"
#include "tools/common/report/timeline.hpp"

namespace nrs::report {

/// What one job, or one class of clients, has done.
struct Measurements {
  std::string name;
  Histogram latency_ns;
  const Timeline& bytes;
  std::chrono::nanoseconds began;
  std::chrono::nanoseconds ended;
};

std::string format_latency(double nanoseconds);

/// Both axes begin at 0, and reach as far as the points do.
Chart linear_chart(std::string title, std::string x, std::string y, std::vector<Series> series);
/// In `unit`, which is so many bytes a second.
Chart bandwidth_chart(const std::vector<Measurements>& lines, std::string unit, double unit_bytes);
Chart latency_chart(const std::vector<Measurements>& lines);

}  // namespace nrs::report
