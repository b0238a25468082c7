#pragma once

#include <atomic>

#include "tools/load/access_pattern.hpp"
#include "tools/load/io_engine.hpp"
#include "tools/load/job_stats.hpp"
#include "tools/load/verifier.hpp"
#include "tools/load/write_buffer.hpp"

namespace nrs::load {

/// The totals of one loop, for the status line. Only that loop writes them.
struct alignas(64) ProgressCounters {
  std::atomic<std::uint64_t> bytes = 0;
  std::atomic<std::uint64_t> requests = 0;
  std::atomic<bool> must_stop_all = false;
};

/// Runs one job instance on a loop: it keeps `iodepth` requests in flight, at the job's pace, and
/// times them.
class JobRunner : io::NonMovable {
 public:
  JobRunner(const JobInstance& instance, const ThreadResources& resources, ProgressCounters& live);

  io::Detached open(std::function<void()> on_opened);
  /// After open(). `origin` is when the timeline begins. `on_ended` runs when the engine is closed.
  void start(Time origin, std::function<void()> on_ended);
  /// Starts no more requests.
  void stop();

  [[nodiscard]] JobStats& stats() { return stats_; }

 private:
  struct Slot {
    Time since;  // when the request was sent or, at a fixed rate, when it was due
    Direction direction{};
    std::size_t file = 0;
    std::uint64_t bytes = 0;
    std::vector<client::Range> ranges;
  };

  Result<> prepare(std::span<const std::uint64_t> sizes);
  Result<> prepare_pattern(std::span<const std::uint64_t> sizes);
  Result<> prepare_io_log(std::span<const std::uint64_t> sizes);
  void choose(Slot& slot);
  void advance(Time now);
  [[nodiscard]] bool has_more(Time now) const;
  void issue(Time now);
  [[nodiscard]] Duration interval_after(std::uint64_t bytes);
  void on_done(std::size_t slot, const Result<>& result);
  void record(const Slot& slot, Time now);
  [[nodiscard]] bool is_sync_due(Time now) const;
  io::Detached sync();
  void fail_with(const Error& error);
  void end(Time now);
  io::Detached close(std::function<void()> on_closed);

  const JobInstance& instance_;
  const Job& job_;
  ThreadResources resources_;
  ProgressCounters& live_;
  std::unique_ptr<IoEngine> engine_;
  std::optional<AccessPattern> pattern_;
  std::vector<IoLog::Entry> entries_;  // if there is no pattern
  std::size_t next_entry_ = 0;
  std::optional<Verifier> verifier_;
  io::Random random_;

  std::vector<Block> blocks_;
  std::unique_ptr<std::byte[]> memory_;  // NOLINT(*-avoid-c-arrays): mostly never touched
  std::optional<WriteBuffer> write_buffer_;
  std::vector<Slot> slots_;
  std::vector<std::size_t> free_slots_;

  Time origin_;
  Time measure_from_;
  Time stop_at_ = Time::max();
  Time next_due_;   // by the rate
  Time resume_at_;  // after the start delay or the think time
  std::uint64_t bytes_left_ = UINT64_MAX;
  std::uint64_t requests_left_ = UINT64_MAX;
  std::uint32_t until_thinking_ = 0;
  std::uint64_t unsynced_writes_ = 0;
  bool syncing_ = false;
  bool stopped_ = false;

  JobStats stats_;
  std::function<void()> on_ended_;
  io::Timer wake_{[this] { advance(io::Clock::now()); }};
};

}  // namespace nrs::load
