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
using Stages = std::vector<std::vector<Clone>>;

Result<Stages> plan(const std::vector<Job>& jobs) {
  Stages stages;
  for (std::size_t i = 0; i < jobs.size(); ++i) {
    const auto clones = clones_of(jobs[i], i);
    if (!clones) return fail(clones.error());
    if (i == 0 || jobs[i].stonewall) stages.emplace_back();
    stages.back().insert(stages.back().end(), clones->begin(), clones->end());
  }
  for (const auto& stage : stages) {
    if (const auto scheduling = scheduling_of(stage); !scheduling) return fail(scheduling.error());
  }
  return stages;
}

/// Runs the stages one after another, shows how they are doing, and stops them on a signal.
class Supervisor {
 public:
  explicit Supervisor(std::size_t threads) : threads_(threads) {
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  }

  Result<std::vector<Outcome>> run(const Stages& stages) {
    std::vector<Outcome> outcomes;
    std::size_t group = 0;
    for (const std::vector<Clone>& clones : stages) {
      auto loops = io::Loop::create_many(std::min(threads_, clones.size()));
      if (!loops) return fail(loops.error());
      Stage stage(clones, scheduling_of(clones).value(), std::move(*loops));
      supervise(stage);
      for (Outcome& outcome : stage.take_outcomes()) {
        const Job& job = *outcome.job;
        if (!outcomes.empty() && outcomes.back().job != &job && (job.stonewall || job.new_group)) {
          ++group;
        }
        outcome.group = group;
        stopping_ |= outcome.error.has_value();
        outcomes.push_back(std::move(outcome));
      }
      if (stopping_) break;
    }
    return outcomes;
  }

 private:
  void supervise(Stage& stage) {
    tools::StatusLine status(isatty(STDERR_FILENO) != 0);
    status.show("opening the files");
    while (!stage.is_open()) pause(stage, 2ms);
    Time shown_at = io::Clock::now();
    if (!origin_) origin_ = shown_at;
    stage.start(*origin_);

    Stage::Progress shown;
    for (Stage::Progress now; (now = stage.progress()).running > 0; pause(stage, 20ms)) {
      if (now.must_stop_all) stage.stop();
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
  void pause(Stage& stage, std::chrono::nanoseconds time) {
    const timespec limit{0, time.count()};
    if (stopping_) {
      nanosleep(&limit, nullptr);
    } else if (sigtimedwait(&signals_, nullptr, &limit) > 0) {
      stopping_ = true;
      stage.stop();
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
  const auto stages = plan(workload->jobs);
  if (!stages) return fail(tools::usage_error(stages.error().message));
  for (const std::string& note : workload->notes) {
    std::cerr << "nrs: note: " << io::printable(note) << '\n';
  }

  // A bad path should show before the run, not after it.
  auto output = client::Destination::open(arguments.output.empty() ? "-" : arguments.output,
                                          {.replace = true});
  if (!output) return fail(output.error());
  auto page = client::Destination::open(arguments.report.empty() ? "/dev/null" : arguments.report,
                                        {.replace = true});
  if (!page) return fail(page.error());

  std::vector<Clone> all;
  for (const auto& stage : *stages) all.insert(all.end(), stage.begin(), stage.end());
  if (Result<> laid_out = lay_out_missing_files(all); !laid_out) return laid_out;
  tools::raise_descriptor_limit();
  const auto outcomes =
      Supervisor(arguments.threads > 0 ? arguments.threads : io::usable_cores()).run(*stages);
  if (!outcomes) return fail(outcomes.error());

  Result<> result = output->write_whole(arguments.json ? to_json(*outcomes) : to_text(*outcomes));
  if (result && !arguments.report.empty()) result = page->write_whole(to_html(*outcomes));
  for (const Outcome& outcome : *outcomes) {
    if (outcome.error) return fail_in("job " + outcome.job->name, *outcome.error);
  }
  return result;
}

}  // namespace nrs::load
