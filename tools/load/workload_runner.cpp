#include "tools/load/workload_runner.hpp"

#include <csignal>
#include <set>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "tools/common/program.hpp"
#include "tools/load/job_instances.hpp"
#include "tools/load/layout.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

Result<> check_among_others(const Job& job, std::span<const Job> earlier, bool begins_group) {
  const auto has_iolog = [&](const Job& each) { return each.logs.iolog == job.logs.iolog; };
  if (!job.wait_for.empty() && std::ranges::count(earlier, job.wait_for, &Job::name) != 1) {
    return fail(std::errc::invalid_argument,
                "wait_for: exactly one job before it must have the name '{}'", job.wait_for);
  }
  if (!job.logs.iolog.empty() && (job.numjobs > 1 || std::ranges::any_of(earlier, has_iolog))) {
    return fail_invalid("write_iolog needs numjobs=1, and a file that no other job has");
  }
  if (!begins_group && job.group_reporting && earlier.back().group_reporting &&
      job.steadystate != earlier.back().steadystate) {
    return fail_invalid("jobs that are reported together must agree on steadystate");
  }
  return {};
}

/// Takes the first of some signals while it lives.
class Interruption : io::NonMovable {
 public:
  explicit Interruption(const sigset_t& signals) : signals_(signals) {
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  }
  ~Interruption() { pthread_sigmask(SIG_UNBLOCK, &signals_, nullptr); }

  /// Gives whether it has come, now or earlier.
  bool wait(std::chrono::nanoseconds time) {
    const timespec limit{0, time.count()};
    if (has_come_) {
      nanosleep(&limit, nullptr);
    } else if (sigtimedwait(&signals_, nullptr, &limit) > 0) {
      has_come_ = true;
      pthread_sigmask(SIG_UNBLOCK, &signals_, nullptr);
    }
    return has_come_;
  }

 private:
  sigset_t signals_;
  bool has_come_ = false;
};

struct GroupResult {
  std::vector<JobStats> stats;
  bool is_last = false;
};

Result<GroupResult> run_group(std::span<const JobInstance> instances, const RunOptions& options,
                              std::optional<Time>& origin) {
  const std::size_t threads = options.threads > 0 ? options.threads : io::usable_cores();
  auto loops = io::Loop::create_many(StonewallGroup::loops_for(instances, threads));
  if (!loops) return fail(loops.error());
  Interruption interruption(options.takes_signals ? tools::signal_set({SIGINT, SIGTERM})
                                                  : tools::signal_set({}));
  StonewallGroup group(instances, scheduling_of(instances).value(), std::move(*loops),
                       options.engines);
  while (!group.is_open()) {
    if (interruption.wait(2ms)) group.stop();
  }
  if (!origin) origin = io::Clock::now();
  group.start(*origin);
  for (;;) {
    const Time now = io::Clock::now();
    const StonewallGroup::Progress progress = group.supervise(now);
    if (options.on_progress) options.on_progress(progress, now - *origin);
    if (progress.running == 0) break;
    if (interruption.wait(10ms)) group.stop();
  }
  return GroupResult{group.take_stats(), interruption.wait(0ms) || group.ends_workload()};
}

bool has_error(std::span<const JobStats> stats) {
  return std::ranges::any_of(stats, [](const auto& each) { return bool(each.error); });
}

JobStats failure_of(const JobInstance& instance, const Error& error) {
  return {.job = instance.job, .group = instance.group, .error = error};
}

// A file stays if a job has not got to work on it, or has found it bad, which makes it evidence.
void unlink_files(std::span<const JobInstance> instances, std::span<JobStats> stats) {
  if (std::ranges::none_of(instances, [](const auto& each) { return each.job->unlink; })) return;
  const bool has_failed = has_error(stats);
  std::set<std::string_view> kept;
  for (std::size_t i = 0; i < instances.size(); ++i) {
    const bool is_suspect =
        instances[i].job->verifies() && (stats[i].error || stats[i].first_tolerated);
    if (is_suspect || (has_failed && stats[i].timeline.amounts().empty())) {
      kept.insert(instances[i].files.begin(), instances[i].files.end());
    }
  }
  for (std::size_t i = 0; i < instances.size(); ++i) {
    if (!instances[i].job->unlink) continue;
    JobInstance rest = instances[i];
    std::erase_if(rest.files, [&](const std::string& file) { return kept.contains(file); });
    const Result<> removed = remove_files(rest);
    if (!removed && !stats[i].error) stats[i].error = removed.error();
  }
}

}  // namespace

Result<StonewallGroups> plan(const std::vector<Job>& jobs) {
  StonewallGroups groups;
  std::uint32_t ordinal = 0;
  std::size_t reporting_group = 0;
  std::map<std::string_view, decltype(JobInstance::awaited)> ordinals;
  for (std::size_t i = 0; i < jobs.size(); ++i) {
    const Job& job = jobs[i];
    const bool begins_group = i == 0 || job.stonewall || job.new_group;
    if (const Result<> fits = check_among_others(job, {jobs.data(), i}, begins_group); !fits) {
      return fail_in("job " + job.name, fits.error());
    }
    auto instances = instances_of(job, i);
    if (!instances) return fail(instances.error());
    if (i == 0 || job.stonewall) groups.emplace_back();
    if (i > 0 && begins_group) ++reporting_group;
    const auto awaited = ordinals[job.wait_for];
    ordinals[job.name] = {ordinal + 1, ordinal + 1 + job.numjobs};
    for (JobInstance& instance : *instances) {
      instance.stonewalls = groups.size() - 1;
      instance.awaited = awaited;
      instance.ordinal = ++ordinal;
      instance.group = reporting_group;
      groups.back().push_back(std::move(instance));
    }
  }
  for (const auto& group : groups) {
    if (const auto scheduling = scheduling_of(group); !scheduling) return fail(scheduling.error());
  }
  return groups;
}

Result<std::vector<JobStats>> run_groups(const StonewallGroups& groups, const RunOptions& options) {
  std::vector<const JobInstance*> all;
  for (const auto& group : groups) {
    for (const JobInstance& instance : group) all.push_back(&instance);
  }
  if (const Result<> laid_out = lay_out_missing_files(all); !laid_out) {
    return fail(laid_out.error());
  }
  tools::raise_descriptor_limit();

  std::vector<JobStats> results;
  std::optional<Time> origin;
  bool has_removed = false;
  for (const std::vector<JobInstance>& instances : groups) {
    const std::span own = std::span(all).subspan(results.size(), instances.size());
    Result<> ready = has_removed ? lay_out_missing_files(own) : Result<>();
    auto group = ready.and_then([&] { return run_group(instances, options, origin); });
    if (!group && results.empty()) return fail(group.error());
    if (!group) {
      results.push_back(failure_of(*own[0], group.error()));
      break;
    }
    unlink_files(instances, group->stats);
    group->is_last |= has_error(group->stats);
    for (std::size_t i = 0; i < instances.size(); ++i) {
      const Job& job = *instances[i].job;
      results.push_back(std::move(group->stats[i]));
      has_removed |= job.unlink || job.engine == Job::Engine::kFileDelete;
    }
    if (group->is_last) break;
  }
  const auto checks_blocks = [](const JobInstance* each) { return each->job->checks_blocks(); };
  const std::span skipped = std::span(all).subspan(results.size());
  const auto unverified = std::ranges::find_if(skipped, checks_blocks);
  if (unverified != skipped.end() && !has_error(results)) {
    results.push_back(failure_of(**unverified, stopped_before_verifying()));
  }
  return results;
}

}  // namespace nrs::load
