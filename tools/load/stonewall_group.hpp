#pragma once

#include <atomic>
#include <deque>
#include <span>
#include <thread>

#include "server/src/disk/device_table.hpp"
#include "tools/load/job_runner.hpp"

namespace nrs::load {

/// The settings of the schedulers for the local files of `instances`, on which they must agree.
Result<server::Options> scheduling_of(std::span<const JobInstance> instances);

/// Jobs that run at the same time: those from one stonewall to the next, spread over some threads.
/// All calls come from one other thread.
class StonewallGroup : io::NonMovable {
 public:
  struct Progress {
    std::size_t running = 0;
    std::uint64_t bytes = 0;
    std::uint64_t requests = 0;
  };

  /// How many loops to give it, if so many `threads` are for jobs that can share one.
  static std::size_t loops_for(std::span<const JobInstance> instances, std::size_t threads);

  /// Begins to open the files, on a thread for each of `loops`.
  StonewallGroup(std::span<const JobInstance> instances, const server::Options& scheduling,
                 std::vector<std::unique_ptr<io::Loop>> loops, const EngineFactory& engines);
  /// No job may be running.
  ~StonewallGroup();

  [[nodiscard]] bool is_open() const { return opening_ == 0; }
  /// Once it is open. If any job could not open, all end at once.
  void start(Time origin);
  /// Call this often once it has started. It does what one job's state asks of the others:
  /// wait_for, exitall and steadystate.
  Progress supervise(Time now);
  void stop();

  /// A job with exit_what=all has ended the others.
  [[nodiscard]] bool ends_workload() const { return ends_workload_; }
  /// Once no job is running; in the order of the instances.
  std::vector<JobStats> take_stats();

 private:
  struct Thread {
    std::unique_ptr<io::Loop> loop;
    io::BufferPool buffers;
    std::deque<JobRunner> runners;
  };

  struct Member {
    const JobInstance& instance;
    io::Loop& loop;
    JobRunner& runner;
    /// The places of those that it waits for.
    std::size_t first_awaited = 0;
    std::size_t awaited_end = 0;
    bool has_started = false;
    bool has_made_others_exit = false;
    bool is_finishing = false;
  };

  /// Members that are to become steady together.
  struct SteadyUnit {
    std::size_t first = 0;
    std::size_t end = 0;
    SteadyState state;
    std::optional<Time> sampled_at{};
    Progress sampled{};
  };

  void add_member(const JobInstance& instance, Thread& thread, const EngineFactory& engines);
  void start_if_due(Member& member);
  void exit_others(Member& member);
  static void finish(Member& member);
  void sample(SteadyUnit& unit, Time now);
  [[nodiscard]] Progress progress_of(std::size_t first, std::size_t end) const;

  std::atomic<std::size_t> opening_ = 0;
  Time origin_;
  bool is_stopped_ = false;
  bool ends_workload_ = false;
  std::vector<std::string> class_names_;
  std::map<std::uint64_t, Flow> flows_;
  std::deque<Thread> threads_;
  std::deque<Member> members_;
  std::vector<SteadyUnit> steady_units_;
  server::DeviceTable devices_;
  io::BlockingPool blocking_{4};
  std::vector<std::jthread> handles_;
};

}  // namespace nrs::load
