// The field names and units are fio's, so that scripts written for it work.

#include <cmath>
#include <ctime>

#include <fmt/core.h>

#include "io/src/json.hpp"
#include "tools/common/units.hpp"
#include "tools/load/output.hpp"

namespace nrs::load {
namespace {

Json latency_of(const report::Histogram& latency) {
  return {{"min", latency.min()},
          {"max", latency.max()},
          {"mean", latency.mean()},
          {"stddev", latency.standard_deviation()},
          {"N", latency.count()}};
}

Json direction_of(const Outcome& outcome, const Tally& tally) {
  Json completion = latency_of(tally.latency_ns);
  if (tally.latency_ns.count() > 0) {
    for (const double percent : outcome.job->percentiles) {
      completion["percentile"][fmt::format("{:f}", percent)] = tally.latency_ns.percentile(percent);
    }
  }
  const std::int64_t bandwidth = std::llround(outcome.bandwidth(tally));
  return {{"io_bytes", tally.bytes},
          {"io_kbytes", tally.bytes / 1024},
          {"bw_bytes", bandwidth},
          {"bw", bandwidth / 1024},
          {"iops", outcome.iops(tally)},
          {"runtime", tally.latency_ns.count() > 0 ? outcome.runtime_ms() : 0},
          {"total_ios", tally.latency_ns.count()},
          {"short_ios", 0},
          {"drop_ios", 0},
          {"slat_ns", latency_of({})},
          {"clat_ns", completion},
          {"lat_ns", completion}};
}

Json job_of(const Outcome& outcome) {
  Json options = Json::object();
  for (const auto& [name, value] : outcome.job->options) options[name] = value;
  Json job{{"jobname", outcome.job->name},
           {"groupid", outcome.group},
           {"error", outcome.error ? static_cast<int>(outcome.error->code) : 0},
           {"job options", std::move(options)},
           {"read", direction_of(outcome, outcome.read)},
           {"write", direction_of(outcome, outcome.written)},
           {"trim", direction_of(outcome, {})},
           {"job_runtime", outcome.runtime_ms()}};
  if (!outcome.sources.empty()) job["sources"] = report::to_json(outcome.sources);
  for (const auto& [disk, profile] : outcome.devices) {
    job["devices"].push_back({{"device", disk},
                              {"positioning_ns", profile.positioning.count()},
                              {"bytes_per_second", std::llround(profile.bytes_per_second)},
                              {"parallelism", profile.parallelism},
                              {"profile", tools::format_device(profile)}});
  }
  return job;
}

}  // namespace

std::string to_json(const std::vector<Outcome>& outcomes) {
  Json jobs = Json::array();
  for (const Outcome& outcome : as_reported(outcomes)) jobs.push_back(job_of(outcome));
  const Json all{{"fio version", "nrs-" NRS_VERSION},
                 {"timestamp", std::time(nullptr)},
                 {"jobs", std::move(jobs)}};
  return pretty_printed(all);
}

}  // namespace nrs::load
