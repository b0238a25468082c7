#pragma once

#include <algorithm>
#include <map>
#include <optional>

#include <nrs/io/result.hpp>

#include "client/src/api/source_reports.hpp"
#include "tools/common/report/histogram.hpp"
#include "tools/common/report/source_table.hpp"
#include "tools/common/report/timeline.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {

inline std::int64_t milliseconds_in(Duration time) {
  return std::chrono::round<std::chrono::milliseconds>(time).count();
}

/// The requests of one direction.
struct DirectionStats {
  std::uint64_t bytes = 0;
  report::Histogram latency_ns{};
  /// The job's, except where it has verified its writes in phases of their own.
  Duration runtime{};

  [[nodiscard]] double per_second(std::uint64_t amount) const {
    const double seconds = std::chrono::duration<double>(runtime).count();
    return seconds > 0 ? static_cast<double>(amount) / seconds : 0;
  }
  [[nodiscard]] double bandwidth() const { return per_second(bytes); }
  [[nodiscard]] double iops() const { return per_second(latency_ns.count()); }

  void merge(const DirectionStats& other) {
    if (other.latency_ns.count() > 0) {
      runtime = latency_ns.count() > 0 ? std::max(runtime, other.runtime) : other.runtime;
    }
    bytes += other.bytes;
    latency_ns.merge(other.latency_ns);
  }
};

/// What one job instance, or several together, achieved after any ramp time.
struct JobStats {
  const Job* job = nullptr;
  std::size_t group = 0;
  std::size_t instances = 1;
  Duration runtime{};
  DirectionStats read{};
  DirectionStats written{};
  /// Bytes by the time since the first jobs began, ramp time included.
  report::Timeline timeline{};
  Duration began = Duration::max();
  Duration ended{};
  std::optional<Error> error{};
  /// For local files: the profiles in force at the end, by disk.
  std::map<std::string, DeviceProfile> devices{};
  /// Ramp time included.
  std::vector<client::SourceReport> sources{};
  /// The errors that continue_on_error has let pass.
  std::uint64_t tolerated_errors = 0;
  std::optional<Error> first_tolerated{};
  /// With latency_target: where its search stood at the end.
  std::uint32_t latency_depth = 0;
  bool is_depth_confirmed = false;
  std::optional<SteadyState> steady_state{};

  [[nodiscard]] DirectionStats total() const {
    DirectionStats both = read;
    both.merge(written);
    both.runtime = runtime;
    return both;
  }

  /// Whether this has an error that says more than any of `other`, which may be null. A job that
  /// was stopped may have been so by the failure of another.
  [[nodiscard]] bool has_better_cause_than(const JobStats* other) const {
    if (!error || other == nullptr || !other->error) return error.has_value();
    return other->error->code == std::errc::interrupted && error->code != std::errc::interrupted;
  }

  /// As in fio, jobs together have the runtime of the longest.
  void merge(const JobStats& other) {
    instances += other.instances;
    runtime = std::max(runtime, other.runtime);
    read.merge(other.read);
    written.merge(other.written);
    timeline.merge(other.timeline);
    began = std::min(began, other.began);
    ended = std::max(ended, other.ended);
    client::add_up(sources, other.sources);
    devices.insert(other.devices.begin(), other.devices.end());
    if (other.has_better_cause_than(this)) error = other.error;
    tolerated_errors += other.tolerated_errors;
    if (!first_tolerated) first_tolerated = other.first_tolerated;
  }
};

/// `results`, with each run of neighbours that `belong_together` merged into one.
template <class Predicate>
std::vector<JobStats> merge_runs(const std::vector<JobStats>& results, Predicate belong_together) {
  std::vector<JobStats> merged;
  for (const JobStats& stats : results) {
    if (!merged.empty() && belong_together(merged.back(), stats)) {
      merged.back().merge(stats);
    } else {
      merged.push_back(stats);
    }
  }
  return merged;
}

}  // namespace nrs::load
