#include "tools/load/stonewall_group.hpp"

#include <algorithm>
#include <stdexcept>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "tools/common/units.hpp"

namespace nrs::load {
namespace {

constexpr std::size_t kMaxBlockedLoops = 256;

std::size_t blocked_loops_of(std::span<const JobInstance> instances) {
  const auto count = static_cast<std::size_t>(std::ranges::count_if(instances, blocks_loop));
  return std::min(count, kMaxBlockedLoops);
}

// Returns false if both have a value and the values differ.
template <class Value>
bool agree(std::optional<Value>& so_far, const std::optional<Value>& wanted) {
  if (!so_far) so_far = wanted;
  return !wanted || so_far == wanted;
}

}  // namespace

Result<server::Options> scheduling_of(std::span<const JobInstance> instances) {
  Job all;
  std::map<std::string, std::optional<std::uint32_t>> shares;
  for (const JobInstance& instance : instances) {
    const Job& job = *instance.job;
    if (instance.is_remote) continue;
    if (!agree(all.policy, job.policy) || !agree(all.epoch, job.epoch) ||
        !agree(all.device, job.device) || !agree(shares[job.class_name], job.share)) {
      return fail(std::errc::invalid_argument,
                  "job {}: jobs that run together must agree on policy, epoch, device and each "
                  "class's share; separate them with stonewall",
                  job.name);
    }
  }
  server::Options options;
  options.policy.name = all.policy.value_or(options.policy.name);
  options.policy.epoch = all.epoch.value_or(options.policy.epoch);
  options.device = tools::parse_device(all.device.value_or("auto")).value();
  for (const auto& [name, share] : shares) {
    options.policy.classes.push_back({name, share.value_or(1)});
  }
  return without_exceptions([&]() -> Result<server::Options> {
    const Scheduler trial(options.policy, options.device);
    return options;
  });
}

std::size_t StonewallGroup::loops_for(std::span<const JobInstance> instances, std::size_t threads) {
  const auto others = std::ranges::count_if(instances, std::not_fn(blocks_loop));
  return blocked_loops_of(instances) + std::min(threads, static_cast<std::size_t>(others));
}

StonewallGroup::StonewallGroup(std::span<const JobInstance> instances,
                               const server::Options& scheduling,
                               std::vector<std::unique_ptr<io::Loop>> loops,
                               const EngineFactory& engines)
    : devices_(scheduling) {
  for (const ClassConfig& each : scheduling.policy.classes) class_names_.push_back(each.name);
  for (auto& loop : loops) threads_.emplace_back().loop = std::move(loop);
  const std::size_t blocked = blocked_loops_of(instances);
  std::size_t blocking = 0;
  std::size_t others = 0;
  for (const JobInstance& instance : instances) {
    const std::size_t thread = blocks_loop(instance)
                                   ? blocking++ % blocked
                                   : blocked + others++ % (threads_.size() - blocked);
    add_member(instance, threads_[thread], engines);
  }
  for (Thread& thread : threads_) {
    handles_.push_back(io::start_thread("nrs-load", [&thread] { thread.loop->run(); }));
  }
}

StonewallGroup::~StonewallGroup() {
  for (Thread& thread : threads_) thread.loop->stop();
}

void StonewallGroup::add_member(const JobInstance& instance, Thread& thread,
                                const EngineFactory& engines) {
  const Job& job = *instance.job;
  const std::size_t place = members_.size();
  const ThreadResources resources{*thread.loop, thread.buffers, blocking_, devices_, class_names_};
  JobRunner& runner = thread.runners.emplace_back(instance, resources, engines,
                                                  job.flow > 0 ? &flows_[job.flow_id] : nullptr);
  Member& member = members_.emplace_back(Member{instance, *thread.loop, runner});
  // A job before the stonewall has ended already.
  const std::uint32_t first_ordinal = members_.front().instance.ordinal;
  if (instance.awaited.first >= first_ordinal) {
    member.first_awaited = instance.awaited.first - first_ordinal;
    member.awaited_end = instance.awaited.second - first_ordinal;
  } else {
    ++opening_;
    thread.loop->post([this, &runner] { runner.open([this] { --opening_; }); });
  }

  if (!job.steadystate.is_set()) return;
  const bool follows_unit = !steady_units_.empty() && steady_units_.back().end == place;
  if (follows_unit && job.group_reporting && members_[place - 1].instance.group == instance.group &&
      members_[place - 1].instance.job->group_reporting) {
    ++steady_units_.back().end;
  } else {
    steady_units_.push_back({place, place + 1, SteadyState(job.steadystate)});
  }
}

void StonewallGroup::start(Time origin) {
  origin_ = origin;
  const auto has_failed = [](const Member& each) {
    return each.runner.progress().has_failed.load();
  };
  if (std::ranges::any_of(members_, has_failed)) stop();
  for (Member& member : members_) start_if_due(member);
}

// One that waits opens its files late, as the other job may be making them.
void StonewallGroup::start_if_due(Member& member) {
  while (member.first_awaited < member.awaited_end &&
         members_[member.first_awaited].runner.progress().has_ended) {
    ++member.first_awaited;
  }
  if (member.has_started || member.first_awaited < member.awaited_end) return;
  member.has_started = true;
  const auto start = [&runner = member.runner, origin = origin_] { runner.start(origin); };
  if (member.awaited_end == 0) {
    member.loop.post(start);
  } else {
    member.loop.post([&runner = member.runner, start] { runner.open(start); });
  }
}

StonewallGroup::Progress StonewallGroup::supervise(Time now) {
  // Whatever has ended by this count is seen to have below.
  const Progress progress = progress_of(0, members_.size());
  for (Member& member : members_) {
    const Job& job = *member.instance.job;
    const JobProgress& own = member.runner.progress();
    if (job.exitall_on_error && own.has_failed) stop();
    if (job.exitall && own.has_ended) exit_others(member);
    start_if_due(member);
  }
  for (SteadyUnit& unit : steady_units_) sample(unit, now);
  return progress;
}

void StonewallGroup::exit_others(Member& member) {
  if (std::exchange(member.has_made_others_exit, true)) return;
  const Job::ExitWhat what = member.instance.job->exit_what;
  ends_workload_ |= what == Job::ExitWhat::kAll;
  if (what == Job::ExitWhat::kGroup && member.is_finishing) return;
  for (Member& other : members_) {
    if (what != Job::ExitWhat::kGroup || other.instance.group == member.instance.group) {
      finish(other);
    }
  }
}

void StonewallGroup::finish(Member& member) {
  if (std::exchange(member.is_finishing, true)) return;
  member.loop.post([&runner = member.runner] { runner.finish(); });
}

void StonewallGroup::sample(SteadyUnit& unit, Time now) {
  const Member& first = members_[unit.first];
  const Job& job = *first.instance.job;
  const Time measures_from = first.runner.progress().measures_from;
  if (measures_from == Time::max() || first.is_finishing || is_stopped_) return;
  const Time due = unit.sampled_at ? *unit.sampled_at + job.steadystate.interval
                                   : measures_from + job.steadystate.ramp_time;
  if (now < due) return;
  const Progress progress = progress_of(unit.first, unit.end);
  if (progress.running == 0) return;
  if (unit.sampled_at) {
    const double seconds = std::chrono::duration<double>(now - *unit.sampled_at).count();
    unit.state.add({static_cast<double>(progress.requests - unit.sampled.requests) / seconds,
                    static_cast<double>(progress.bytes - unit.sampled.bytes) / seconds});
  }
  unit.sampled_at = now;
  unit.sampled = progress;
  if (!unit.state.is_attained()) return;
  for (std::size_t place = unit.first; place < unit.end; ++place) finish(members_[place]);
}

void StonewallGroup::stop() {
  if (std::exchange(is_stopped_, true)) return;
  for (Member& member : members_) member.loop.post([&runner = member.runner] { runner.stop(); });
}

StonewallGroup::Progress StonewallGroup::progress_of(std::size_t first, std::size_t end) const {
  Progress sum;
  for (std::size_t place = first; place < end; ++place) {
    const JobProgress& own = members_[place].runner.progress();
    sum = {sum.running + (own.has_ended ? 0 : 1), sum.bytes + own.bytes,
           sum.requests + own.requests};
  }
  return sum;
}

std::vector<JobStats> StonewallGroup::take_stats() {
  std::vector<JobStats> results;
  results.reserve(members_.size());
  const auto devices = devices_.reports();
  for (Member& member : members_) {
    results.push_back(std::move(member.runner.stats()));
    for (const auto& [disk, report] : devices) results.back().devices[disk] = report.profile;
  }
  for (const SteadyUnit& unit : steady_units_) results[unit.first].steady_state = unit.state;
  return results;
}

}  // namespace nrs::load
