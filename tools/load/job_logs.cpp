#include "tools/load/job_logs.hpp"

#include <fcntl.h>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/text.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kLogBatchSize = 64 << 10;

double per_second(std::uint64_t amount, Duration time) {
  return static_cast<double>(amount) / std::chrono::duration<double>(std::max(time, 1ns)).count();
}

}  // namespace

Result<LogFile> LogFile::open(std::string path, bool is_shared) {
  LogFile file;
  const int flags = O_WRONLY | O_CREAT | O_CLOEXEC | (is_shared ? O_APPEND : O_TRUNC);
  file.fd_ = io::UniqueFd(::open(path.c_str(), flags, 0666));
  if (!file.fd_) return fail_errno(path);
  file.path_ = std::move(path);
  return file;
}

void LogFile::add(std::string_view line) {
  batch_.append(line).push_back('\n');
  if (batch_.size() >= kLogBatchSize) std::ignore = flush();
}

Result<> LogFile::flush() {
  if (outcome_) outcome_ = io::write_all(fd_.get(), batch_, path_);
  batch_.clear();
  return outcome_;
}

Result<JobLogs> JobLogs::open(const JobInstance& instance) {
  JobLogs logs(instance);
  const LogOptions& options = instance.job->logs;
  Result<> opened = logs.add_series(Quantity::kBandwidth, options.bandwidth, "bw");
  if (opened) opened = logs.add_series(Quantity::kIops, options.iops, "iops");
  if (opened) opened = logs.add_series(Quantity::kLatency, options.latency, "lat");
  if (opened) opened = logs.add_series(Quantity::kLatency, options.latency, "clat");
  if (opened && !options.iolog.empty()) {
    opened = LogFile::open(options.iolog, /*is_shared=*/false).map([&](LogFile file) {
      logs.iolog_ = std::move(file);
    });
  }
  if (!opened) return fail(opened.error());
  return logs;
}

Result<> JobLogs::add_series(Quantity quantity, const std::optional<std::string>& stem,
                             std::string_view kind) {
  if (!stem) return {};
  const std::string number = options_->per_job ? fmt::format(".{}", instance_->ordinal) : "";
  const std::string path =
      fmt::format("{}_{}{}.log", stem->empty() ? instance_->job->name : *stem, kind, number);
  return LogFile::open(path, !options_->per_job).map([&](LogFile file) {
    series_.push_back({quantity, std::move(file)});
  });
}

void JobLogs::start(Time origin) {
  origin_ = interval_began_ = origin;
  if (options_->unix_epoch) {
    shown_origin_ = std::chrono::system_clock::now().time_since_epoch() +
                    (origin - std::chrono::steady_clock::now());
  }
  if (!iolog_) return;
  iolog_->add("fio version 3 iolog");
  for (const char* action : {"add", "open"}) {
    for (std::size_t file = 0; file < instance_->files.size(); ++file) {
      add_to_iolog(Time::min(), file, action);
    }
  }
}

// The query of a URL may hold a token.
void JobLogs::add_to_iolog(Time now, std::size_t file, std::string_view action) {
  if (!iolog_) return;
  const std::string_view name = instance_->files[file];
  const Time began = origin_ - instance_->job->ramp_time;
  iolog_->add(fmt::format("{} {} {}", (std::max(now, began) - began) / 1us,
                          io::printable(instance_->is_remote ? io::without_query(name) : name),
                          action));
}

void JobLogs::note_issued(const IoLog::Entry& request, Time now) {
  if (!iolog_) return;
  if (request.is_sync) add_to_iolog(now, request.file, "sync 0 0");
  const char* action = request.direction == Direction::kRead ? "read" : "write";
  for (const auto& [offset, length] : request.blocks) {
    add_to_iolog(now, request.file, fmt::format("{} {} {}", action, offset, length));
  }
}

void JobLogs::add_line(Series& series, Time at, double value, Direction direction,
                       std::uint64_t length, std::uint64_t offset) {
  series.file.add(fmt::format("{}, {:.0f}, {}, {}, {}0", (shown_origin_ + (at - origin_)) / 1ms,
                              value, static_cast<int>(direction), length,
                              options_->offset ? fmt::format("{}, ", offset) : ""));
}

void JobLogs::note_ended(Direction direction, std::uint64_t offset, std::uint64_t length,
                         Duration latency, Time now) {
  if (series_.empty()) return;
  if (options_->average_over > 0s) {
    while (now - interval_began_ >= options_->average_over) {
      end_interval(interval_began_ + options_->average_over);
    }
    Totals& totals = totals_[direction];
    totals = {totals.bytes + length, totals.requests + 1, totals.latency + latency,
              std::max(totals.longest, latency)};
    return;
  }
  const std::array values{per_second(length, latency) / 1024, 1.0,
                          static_cast<double>(latency.count())};
  for (Series& series : series_) {
    add_line(series, now, values[static_cast<std::size_t>(series.quantity)], direction, length,
             offset);
  }
}

// A stall shows as a rate of zero, which fio leaves out.
void JobLogs::end_interval(Time at) {
  const Duration time = at - std::exchange(interval_began_, at);
  for (const Direction direction : kDirections) {
    const Totals totals = std::exchange(totals_[direction], {});
    if (totals.requests == 0 && !instance_->job->does(direction)) continue;
    const Duration mean =
        totals.latency / static_cast<Duration::rep>(std::max<std::uint64_t>(totals.requests, 1));
    const std::array values{
        per_second(totals.bytes, time) / 1024, per_second(totals.requests, time),
        static_cast<double>((options_->max_value ? totals.longest : mean).count())};
    for (Series& series : series_) {
      // A rate over a part of an interval would be an outlier.
      const bool has_value = series.quantity == Quantity::kLatency ? totals.requests > 0
                                                                   : time == options_->average_over;
      if (!has_value) continue;
      add_line(series, at, values[static_cast<std::size_t>(series.quantity)], direction, 0, 0);
    }
  }
}

Result<> JobLogs::finish(Time now) {
  while (!series_.empty() && options_->average_over > 0s && now > interval_began_) {
    end_interval(std::min(now, interval_began_ + options_->average_over));
  }
  for (std::size_t file = 0; iolog_ && file < instance_->files.size(); ++file) {
    add_to_iolog(now, file, "close");
  }
  Result<> outcome = iolog_ ? iolog_->flush() : Result<>();
  for (Series& series : series_) {
    if (Result<> flushed = series.file.flush(); outcome) outcome = std::move(flushed);
  }
  return outcome;
}

}  // namespace nrs::load
