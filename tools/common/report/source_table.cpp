#include "tools/common/report/source_table.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "io/src/text.hpp"
#include "tools/common/units.hpp"

namespace nrs::report {
namespace {

using client::SourceReport;

double quality_ms(const SourceReport& source) {
  return std::chrono::duration<double, std::milli>(*source.quality).count();
}

}  // namespace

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

Json to_json(const std::vector<SourceReport>& sources) {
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
