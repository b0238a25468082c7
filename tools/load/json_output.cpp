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

Json direction_of(const JobStats& stats, const DirectionStats& direction) {
  Json completion = latency_of(direction.latency_ns);
  if (direction.latency_ns.count() > 0) {
    for (const double percent : stats.job->percentiles) {
      completion["percentile"][fmt::format("{:f}", percent)] =
          direction.latency_ns.percentile(percent);
    }
  }
  const std::int64_t bandwidth = std::llround(stats.bandwidth(direction));
  return {{"io_bytes", direction.bytes},
          {"io_kbytes", direction.bytes / 1024},
          {"bw_bytes", bandwidth},
          {"bw", bandwidth / 1024},
          {"iops", stats.iops(direction)},
          {"runtime", direction.latency_ns.count() > 0 ? stats.runtime_ms() : 0},
          {"total_ios", direction.latency_ns.count()},
          {"short_ios", 0},
          {"drop_ios", 0},
          {"slat_ns", latency_of({})},
          {"clat_ns", completion},
          {"lat_ns", completion}};
}

Json job_of(const JobStats& stats) {
  Json options = Json::object();
  for (const auto& [name, value] : stats.job->options) options[name] = value;
  Json job{{"jobname", stats.job->name},
           {"groupid", stats.group},
           {"error", stats.error ? static_cast<int>(stats.error->code) : 0},
           {"job options", std::move(options)},
           {"read", direction_of(stats, stats.read)},
           {"write", direction_of(stats, stats.written)},
           {"trim", direction_of(stats, {})},
           {"job_runtime", stats.runtime_ms()}};
  if (!stats.sources.empty()) job["sources"] = report::to_json(stats.sources);
  for (const auto& [disk, profile] : stats.devices) {
    job["devices"].push_back({{"device", disk},
                              {"positioning_ns", profile.positioning.count()},
                              {"bytes_per_second", std::llround(profile.bytes_per_second)},
                              {"parallelism", profile.parallelism},
                              {"profile", tools::format_device(profile)}});
  }
  return job;
}

}  // namespace

std::string to_json(const std::vector<JobStats>& results) {
  Json jobs = Json::array();
  for (const JobStats& stats : as_reported(results)) jobs.push_back(job_of(stats));
  const Json all{{"fio version", "nrs-" NRS_VERSION},
                 {"timestamp", std::time(nullptr)},
                 {"jobs", std::move(jobs)}};
  return pretty_printed(all);
}

}  // namespace nrs::load
