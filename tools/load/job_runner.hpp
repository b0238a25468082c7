#pragma once

#include <atomic>

#include "tools/load/comparison.hpp"
#include "tools/load/depth_search.hpp"
#include "tools/load/io_engine.hpp"
#include "tools/load/job_logs.hpp"
#include "tools/load/job_stats.hpp"
#include "tools/load/pacer.hpp"
#include "tools/load/request_source.hpp"
#include "tools/load/verifier.hpp"

namespace nrs::load {

/// What other threads may see of a running job instance. Only its own loop writes it.
struct alignas(64) JobProgress {
  std::atomic<std::uint64_t> bytes = 0;
  std::atomic<std::uint64_t> requests = 0;
  /// When its start delay and its ramp time are over, once it has started.
  std::atomic<Time> measures_from = Time::max();
  std::atomic<bool> has_failed = false;
  /// Its engine is closed, and its statistics are final.
  std::atomic<bool> has_ended = false;
};

/// Runs one job instance on a loop: it keeps `iodepth` requests in flight, at the job's pace, and
/// times them. After each round of a job that verifies, it reads back what that has written.
class JobRunner : io::NonMovable {
 public:
  /// `flow` may be null.
  JobRunner(const JobInstance& instance, const ThreadResources& resources,
            const EngineFactory& make_engine, Flow* flow);

  io::Detached open(std::function<void()> on_opened);
  /// After open(). `origin` is when the timeline begins.
  void start(Time origin);
  /// It makes no more requests of its own, but still verifies what it has written.
  void finish();
  /// It makes no more requests at all.
  void stop();

  [[nodiscard]] const JobProgress& progress() const { return progress_; }
  [[nodiscard]] JobStats& stats() { return stats_; }

 private:
  enum class State : std::uint8_t { kIdle, kWorking, kVerifying, kEnded };

  struct Slot {
    Time issued;
    Time since;  // the same or, at a fixed rate, when it was due
    Direction direction{};
    bool verifies = false;
    std::size_t file = 0;
    std::vector<client::Range> ranges;
  };

  Result<> prepare(std::span<const std::uint64_t> sizes);

  void advance(Time now);
  /// Gives when to go on, if not at the next completion.
  std::optional<Time> fill_queue();
  /// Gives whether there may be more to do now.
  bool end_phase();
  [[nodiscard]] std::size_t in_flight() const { return slots_.size() - free_slots_.size(); }
  [[nodiscard]] bool has_work() const;
  [[nodiscard]] bool is_round_over() const { return reads_back_ && source_->is_round_over(); }
  [[nodiscard]] bool is_sync_due() const;
  [[nodiscard]] bool has_backlog() const;
  [[nodiscard]] bool is_check_due() const;
  [[nodiscard]] bool is_verification_unfinished() const;
  [[nodiscard]] Time next_due(Direction direction) const;

  void issue_next(Direction direction, Time due);
  void issue_check();
  void issue(Time since, bool verifies);
  io::Detached sync(bool then_verifies);

  // job_completions.cpp
  void on_done(std::size_t index, const Result<>& result);
  void record(const Slot& slot);
  Result<> check_data(const Slot& slot);
  Result<> check_speed(const Slot& slot);
  Result<> search_depth(const Slot& slot);
  [[nodiscard]] Error latency_target_missed() const;
  void on_error(ErrorOptions::Source source, const Error& error);
  void fail_with(const Error& error);

  void end();
  io::Detached close();

  const JobInstance& instance_;
  const Job& job_;
  io::Loop& loop_;
  std::unique_ptr<IoEngine> engine_;
  io::Random random_;
  Pacer pacer_{job_, random_.next()};
  RateFloor floor_{job_};
  Flow* flow_;
  std::uint64_t flow_requests_ = 0;
  std::optional<RequestSource> source_;
  std::optional<DepthSearch> search_;
  std::optional<Verifier> verifier_;
  std::optional<Comparison> comparison_;
  std::optional<JobLogs> logs_;
  const bool reads_back_ = job_.checks_blocks() && job_.changes_data();

  IoLog::Entry request_;
  std::unique_ptr<std::byte[]> memory_;  // NOLINT(*-avoid-c-arrays): mostly never touched
  std::optional<WriteBuffer> write_buffer_;
  std::vector<Slot> slots_;
  std::vector<std::size_t> free_slots_;

  State state_ = State::kIdle;
  bool is_busy_ = false;  // in fill_queue(), or with a sync
  bool is_finishing_ = false;
  bool is_stopped_ = false;
  bool wants_sync_ = false;
  std::uint32_t until_thinking_ = 0;
  std::uint64_t unsynced_writes_ = 0;
  std::uint64_t unchecked_writes_ = 0;

  Time now_;
  Time origin_;
  Time began_;  // after the start delay
  Time measure_from_;
  Time stop_at_ = Time::max();
  Time resume_at_;  // after the start delay or the think time
  Time syncing_since_;
  Time verifying_since_;
  Duration verifying_time_{};

  JobProgress progress_;
  JobStats stats_;
  io::Timer wake_{[this] { advance(io::Clock::now()); }};
};

}  // namespace nrs::load
