#include "tools/src/report/sources.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "io/src/text.hpp"
#include "tools/src/units.hpp"

namespace nrs::report {
namespace {

using client::SourceReport;

double quality_ms(const SourceReport& source) {
  return std::chrono::duration<double, std::milli>(*source.quality).count();
}

void add_source(SourceReport& sum, const SourceReport& one) {
  if (!sum.quality) {
    sum.quality = one.quality;
  } else if (one.quality && one.bytes > 0) {
    const double part = static_cast<double>(one.bytes) / static_cast<double>(sum.bytes + one.bytes);
    *sum.quality += std::chrono::round<Duration>((*one.quality - *sum.quality) * part);
  }
  sum.has_file |= one.has_file;
  sum.bytes += one.bytes;
  sum.wasted_bytes += one.wasted_bytes;
  sum.steals += one.steals;
  sum.speculations += one.speculations;
  sum.probes += one.probes;
  if (!sum.failure) sum.failure = one.failure;
}

}  // namespace

void add_up(std::vector<SourceReport>& total, const std::vector<SourceReport>& more) {
  for (const SourceReport& one : more) {
    const auto sum = std::ranges::find(total, one.address, &SourceReport::address);
    if (sum == total.end()) {
      total.push_back(one);
    } else {
      add_source(*sum, one);
    }
  }
}

std::string to_table(const std::vector<SourceReport>& sources) {
  constexpr std::string_view kRow = "  {:{}}  {:>10}  {:>5}  {:>6}  {:>12}  {:>10}  {:>10}";
  std::size_t width = 6;
  double total = 0;
  for (const SourceReport& source : sources) {
    width = std::max(width, source.address.size());
    total += static_cast<double>(source.bytes);
  }
  std::string text = fmt::format(kRow, "source", width, "bytes", "share", "steals", "speculations",
                                 "wasted", "quality");
  for (const SourceReport& source : sources) {
    const auto bytes = static_cast<double>(source.bytes);
    text += '\n';
    text += fmt::format(kRow, io::printable(source.address), width, tools::format_size(bytes),
                        fmt::format("{:.0f}%", total > 0 ? 100 * bytes / total : 0), source.steals,
                        source.speculations,
                        tools::format_size(static_cast<double>(source.wasted_bytes)),
                        source.quality ? fmt::format("{:.1f} ms", quality_ms(source)) : "-");
    if (source.failure) text += "  failed: " + io::printable(source.failure->message);
    if (!source.failure && !source.has_file) text += "  not opened";
  }
  return text + '\n';
}

nlohmann::ordered_json to_json(const std::vector<SourceReport>& sources) {
  using Json = nlohmann::ordered_json;
  Json all = Json::array();
  for (const SourceReport& source : sources) {
    all.push_back({{"address", source.address},
                   {"bytes", source.bytes},
                   {"wasted_bytes", source.wasted_bytes},
                   {"steals", source.steals},
                   {"speculations", source.speculations},
                   {"probes", source.probes},
                   {"quality_ms", source.quality ? Json(quality_ms(source)) : Json()},
                   {"error", source.failure ? Json(source.failure->message) : Json()}});
  }
  return all;
}

}  // namespace nrs::report
