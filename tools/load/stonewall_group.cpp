#include "tools/load/stonewall_group.hpp"

#include <algorithm>
#include <stdexcept>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "tools/common/units.hpp"

namespace nrs::load {
namespace {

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

template <class Action>
void StonewallGroup::for_each_runner(Action action) {
  for (Thread& thread : threads_) {
    thread.loop->post([&thread, action] {
      for (JobRunner& runner : thread.runners) action(runner);
    });
  }
}

StonewallGroup::StonewallGroup(std::span<const JobInstance> instances,
                               const server::Options& scheduling,
                               std::vector<std::unique_ptr<io::Loop>> loops)
    : count_(instances.size()), opening_(count_), running_(count_), devices_(scheduling) {
  for (const ClassConfig& each : scheduling.policy.classes) class_names_.push_back(each.name);
  for (auto& loop : loops) threads_.emplace_back().loop = std::move(loop);
  for (std::size_t i = 0; i < instances.size(); ++i) {
    Thread& thread = threads_[i % threads_.size()];
    const ThreadResources resources{*thread.loop, thread.buffers, blocking_, devices_,
                                    class_names_};
    thread.runners.emplace_back(instances[i], resources, thread.live);
  }
  for_each_runner([this](JobRunner& runner) { runner.open([this] { --opening_; }); });
  for (Thread& thread : threads_) {
    handles_.push_back(io::start_thread("nrs-load", [&thread] { thread.loop->run(); }));
  }
}

StonewallGroup::~StonewallGroup() {
  for (Thread& thread : threads_) thread.loop->stop();
}

void StonewallGroup::start(Time origin) {
  for (Thread& thread : threads_) {
    if (std::ranges::any_of(thread.runners,
                            [](JobRunner& runner) { return runner.stats().error.has_value(); })) {
      stop();
    }
  }
  for_each_runner(
      [this, origin](JobRunner& runner) { runner.start(origin, [this] { --running_; }); });
}

void StonewallGroup::stop() {
  for_each_runner([](JobRunner& runner) { runner.stop(); });
}

StonewallGroup::Progress StonewallGroup::progress() const {
  Progress progress{running_};
  for (const Thread& thread : threads_) {
    progress.bytes += thread.live.bytes;
    progress.requests += thread.live.requests;
    progress.must_stop_all |= thread.live.must_stop_all;
  }
  return progress;
}

std::vector<JobStats> StonewallGroup::take_stats() {
  std::vector<JobStats> results;
  results.reserve(count_);
  for (std::size_t i = 0; i < count_; ++i) {
    results.push_back(
        std::move(threads_[i % threads_.size()].runners[i / threads_.size()].stats()));
    for (const auto& [disk, report] : devices_.reports()) {
      results.back().devices[disk] = report.profile;
    }
  }
  return results;
}

}  // namespace nrs::load
