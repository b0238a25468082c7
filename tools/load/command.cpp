#include "tools/load/command.hpp"

#include <csignal>
#include <iostream>

#include "client/src/copy/output_file.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/thread.hpp"
#include "tools/common/program.hpp"
#include "tools/common/status_line.hpp"
#include "tools/common/units.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/job_instances.hpp"
#include "tools/load/layout.hpp"
#include "tools/load/output.hpp"
#include "tools/load/stonewall_group.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;
using StonewallGroups = std::vector<std::vector<JobInstance>>;

Result<StonewallGroups> plan(const std::vector<Job>& jobs) {
  StonewallGroups groups;
  for (std::size_t i = 0; i < jobs.size(); ++i) {
    const auto instances = instances_of(jobs[i], i);
    if (!instances) return fail(instances.error());
    if (i == 0 || jobs[i].stonewall) groups.emplace_back();
    groups.back().insert(groups.back().end(), instances->begin(), instances->end());
  }
  for (const auto& group : groups) {
    if (const auto scheduling = scheduling_of(group); !scheduling) return fail(scheduling.error());
  }
  return groups;
}

/// Runs the stonewall groups one after another, shows how they are doing, and stops them on a
/// signal.
class WorkloadRunner {
 public:
  explicit WorkloadRunner(std::size_t threads) : threads_(threads) {
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  }

  Result<std::vector<JobStats>> run(const StonewallGroups& groups) {
    std::vector<JobStats> results;
    std::size_t group_id = 0;
    for (const std::vector<JobInstance>& instances : groups) {
      auto loops = io::Loop::create_many(std::min(threads_, instances.size()));
      if (!loops) return fail(loops.error());
      StonewallGroup group(instances, scheduling_of(instances).value(), std::move(*loops));
      run_group(group);
      for (JobStats& stats : group.take_stats()) {
        const Job& job = *stats.job;
        if (!results.empty() && results.back().job != &job && (job.stonewall || job.new_group)) {
          ++group_id;
        }
        stats.group = group_id;
        stopping_ |= stats.error.has_value();
        results.push_back(std::move(stats));
      }
      if (stopping_) break;
    }
    return results;
  }

 private:
  void run_group(StonewallGroup& group) {
    tools::StatusLine status(isatty(STDERR_FILENO) != 0);
    status.show("opening the files");
    while (!group.is_open()) pause(group, 2ms);
    Time shown_at = io::Clock::now();
    if (!origin_) origin_ = shown_at;
    group.start(*origin_);

    StonewallGroup::Progress shown;
    for (StonewallGroup::Progress now; (now = group.progress()).running > 0; pause(group, 20ms)) {
      if (now.must_stop_all) group.stop();
      const std::chrono::duration<double> passed = io::Clock::now() - shown_at;
      if (passed < 500ms) continue;
      shown_at = io::Clock::now();
      status.show(fmt::format(
          "Jobs: {}: [r={}/s][r={} IOPS][{} s]", now.running,
          tools::format_size(static_cast<double>(now.bytes - shown.bytes) / passed.count()),
          tools::format_count(static_cast<double>(now.requests - shown.requests) / passed.count(),
                              ""),
          (shown_at - *origin_) / 1s));
      shown = now;
    }
  }

  // The first signal ends the run in order, with its results. A second ends the program.
  void pause(StonewallGroup& group, std::chrono::nanoseconds time) {
    const timespec limit{0, time.count()};
    if (stopping_) {
      nanosleep(&limit, nullptr);
    } else if (sigtimedwait(&signals_, nullptr, &limit) > 0) {
      stopping_ = true;
      group.stop();
      pthread_sigmask(SIG_UNBLOCK, &signals_, nullptr);
    }
  }

  std::size_t threads_;
  sigset_t signals_ = tools::signal_set({SIGINT, SIGTERM});
  std::optional<Time> origin_;
  bool stopping_ = false;
};

}  // namespace

Result<> run(const Arguments& arguments) {
  const auto workload = read_workload(arguments.jobs);
  if (!workload) return fail(tools::usage_error(workload.error().message));
  const auto groups = plan(workload->jobs);
  if (!groups) return fail(tools::usage_error(groups.error().message));
  for (const std::string& note : workload->notes) {
    std::cerr << "nrs: note: " << io::printable(note) << '\n';
  }

  // A bad path should show before the run, not after it.
  auto output = client::OutputFile::open(arguments.output.empty() ? "-" : arguments.output,
                                         {.replace = true});
  if (!output) return fail(output.error());
  auto page = client::OutputFile::open(arguments.report.empty() ? "/dev/null" : arguments.report,
                                       {.replace = true});
  if (!page) return fail(page.error());

  std::vector<JobInstance> all;
  for (const auto& group : *groups) all.insert(all.end(), group.begin(), group.end());
  if (Result<> laid_out = lay_out_missing_files(all); !laid_out) return laid_out;
  tools::raise_descriptor_limit();
  const auto results =
      WorkloadRunner(arguments.threads > 0 ? arguments.threads : io::usable_cores()).run(*groups);
  if (!results) return fail(results.error());

  Result<> result = output->write_whole(arguments.json ? to_json(*results) : to_text(*results));
  if (result && !arguments.report.empty()) result = page->write_whole(to_html(*results));
  for (const JobStats& stats : *results) {
    if (stats.error) return fail_in("job " + stats.job->name, *stats.error);
  }
  return result;
}

}  // namespace nrs::load
