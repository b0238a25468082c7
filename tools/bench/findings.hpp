// What a benchmark has found, in words and charts.
#pragma once

#include "tools/bench/device_probe.hpp"
#include "tools/bench/mix_runner.hpp"

namespace nrs::bench {

struct MixComparison {
  Mix mix;
  MixFigures arrival;
  MixFigures scheduled;
};

struct Findings {
  /// As the user has named it.
  std::string directory;
  Plan plan;
  DeviceFigures device{};
  std::vector<MixComparison> mixes{};
};

std::string to_text(const Findings& findings);
std::string to_html(const Findings& findings);

}  // namespace nrs::bench
