#include "client/src/api/source_reports.hpp"

#include <algorithm>

namespace nrs::client {
namespace {

void add_source(SourceReport& sum, const SourceReport& one) {
  if (!sum.quality) {
    sum.quality = one.quality;
  } else if (one.quality && one.bytes > 0) {
    const double part = static_cast<double>(one.bytes) / static_cast<double>(sum.bytes + one.bytes);
    *sum.quality +=
        std::chrono::round<std::chrono::nanoseconds>((*one.quality - *sum.quality) * part);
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

SourceReport main_source(const File& file) {
  return std::ranges::max(file.sources(), {}, [](const SourceReport& source) {
    return std::pair(source.has_file && !source.failure, source.bytes);
  });
}

}  // namespace nrs::client
