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
  const std::int64_t bandwidth = std::llround(direction.bandwidth());
  return {{"io_bytes", direction.bytes},
          {"io_kbytes", direction.bytes / 1024},
          {"bw_bytes", bandwidth},
          {"bw", bandwidth / 1024},
          {"iops", direction.iops()},
          {"runtime", direction.latency_ns.count() > 0 ? milliseconds_in(direction.runtime) : 0},
          {"total_ios", direction.latency_ns.count()},
          {"short_ios", 0},
          {"drop_ios", 0},
          {"slat_ns", latency_of({})},
          {"clat_ns", completion},
          {"lat_ns", completion}};
}

Json steady_state_of(const SteadyState& steady, const SteadyState::Criterion& criterion) {
  Json data{{"bw_mean", std::llround(steady.mean().bandwidth)},
            {"iops_mean", std::llround(steady.mean().iops)},
            {"iops", Json::array()},
            {"bw", Json::array()}};
  for (const SteadyState::Sample& sample : steady.samples()) {
    data["iops"].push_back(std::llround(sample.iops));
    data["bw"].push_back(std::llround(sample.bandwidth));
  }
  const char* unit = criterion.is_percent ? "%" : "";
  return {{"ss", fmt::format("{}{}:{:f}{}", criterion.is_of_iops ? "iops" : "bw",
                             criterion.is_of_slope ? "_slope" : "", criterion.limit, unit)},
          {"duration", std::chrono::round<std::chrono::seconds>(criterion.duration).count()},
          {"attained", steady.is_attained() ? 1 : 0},
          {"criterion", fmt::format("{:f}{}", steady.measure(), unit)},
          {"max_deviation", steady.max_deviation()},
          {"slope", steady.slope()},
          {"data", std::move(data)}};
}

void add_findings(Json& job, const JobStats& stats) {
  using std::chrono::microseconds;
  if (stats.job->errors.has_any() || stats.first_tolerated) {
    job["total_err"] = stats.tolerated_errors;
    job["first_error"] = stats.first_tolerated ? static_cast<int>(stats.first_tolerated->code) : 0;
  }
  if (const LatencyTarget& latency = stats.job->latency; stats.latency_depth > 0) {
    job["latency_depth"] = stats.latency_depth;
    job["latency_depth_confirmed"] = stats.is_depth_confirmed;
    job["latency_target"] = latency.target.count();
    job["latency_percentile"] = latency.percentile;
    job["latency_window"] = std::chrono::round<microseconds>(latency.window).count();
  }
  if (stats.steady_state) {
    job["steadystate"] = steady_state_of(*stats.steady_state, stats.job->steadystate);
  }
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
           {"job_runtime", milliseconds_in(stats.runtime)}};
  add_findings(job, stats);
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
