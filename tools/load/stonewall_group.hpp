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
class StonewallGroup : io::NonMovable {
 public:
  struct Progress {
    std::size_t running = 0;
    std::uint64_t bytes = 0;
    std::uint64_t requests = 0;
    /// A job with exitall_on_error has failed.
    bool must_stop_all = false;
  };

  /// Begins to open the files, on a thread for each of `loops`.
  StonewallGroup(std::span<const JobInstance> instances, const server::Options& scheduling,
                 std::vector<std::unique_ptr<io::Loop>> loops);
  /// No job may be running.
  ~StonewallGroup();

  [[nodiscard]] bool is_open() const { return opening_ == 0; }
  /// Once it is open. If any job could not open, all end at once.
  void start(Time origin);
  void stop();
  [[nodiscard]] Progress progress() const;
  /// Once no job is running; in the order of the instances.
  std::vector<JobStats> take_stats();

 private:
  struct Thread {
    std::unique_ptr<io::Loop> loop;
    io::BufferPool buffers;
    ProgressCounters live;
    std::deque<JobRunner> runners;
  };

  template <class Action>
  void for_each_runner(Action action);

  std::size_t count_;
  std::atomic<std::size_t> opening_;
  std::atomic<std::size_t> running_;
  std::vector<std::string> class_names_;
  std::deque<Thread> threads_;
  server::DeviceTable devices_;
  io::BlockingPool blocking_{4};
  std::vector<std::jthread> handles_;
};

}  // namespace nrs::load
