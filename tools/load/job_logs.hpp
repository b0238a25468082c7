// The logs that a job instance writes as it runs, in fio's formats.
#pragma once

#include "io/src/unique_fd.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {

/// Takes whole lines, and writes them in batches, so that several jobs can append to one file.
class LogFile {
 public:
  static Result<LogFile> open(std::string path, bool is_shared);

  void add(std::string_view line);
  /// Gives the first error, if a write has failed.
  Result<> flush();

 private:
  std::string path_;
  io::UniqueFd fd_;
  std::string batch_;
  Result<> outcome_;
};

/// write_bw_log, write_iops_log, write_lat_log and write_iolog. Calls may block.
class JobLogs {
 public:
  static Result<JobLogs> open(const JobInstance& instance);

  /// Times in the logs count from there.
  void start(Time origin);
  void note_issued(const IoLog::Entry& request, Time now);
  /// `length` is that of all its blocks.
  void note_ended(Direction direction, std::uint64_t offset, std::uint64_t length, Duration latency,
                  Time now);
  Result<> finish(Time now);

 private:
  enum class Quantity : std::uint8_t { kBandwidth, kIops, kLatency };

  struct Series {
    Quantity quantity;
    LogFile file;
  };

  /// The requests of one direction in one `log_avg_msec`.
  struct Totals {
    std::uint64_t bytes = 0;
    std::uint64_t requests = 0;
    Duration latency{};
    Duration longest{};
  };

  explicit JobLogs(const JobInstance& instance)
      : instance_(&instance), options_(&instance.job->logs) {}
  Result<> add_series(Quantity quantity, const std::optional<std::string>& stem,
                      std::string_view kind);
  void add_line(Series& series, Time at, double value, Direction direction, std::uint64_t length,
                std::uint64_t offset);
  void end_interval(Time at);
  void add_to_iolog(Time now, std::size_t file, std::string_view action);

  const JobInstance* instance_;
  const LogOptions* options_;
  std::vector<Series> series_;
  std::optional<LogFile> iolog_;
  Time origin_;
  Duration shown_origin_{};
  Time interval_began_;
  ByDirection<Totals> totals_;
};

}  // namespace nrs::load
