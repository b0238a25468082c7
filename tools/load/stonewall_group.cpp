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

Result<server::Options> scheduling_of(std::span<const Clone> clones) {
  Job all;
  std::map<std::string, std::optional<std::uint32_t>> shares;
  for (const Clone& clone : clones) {
    const Job& job = *clone.job;
    if (clone.is_remote) continue;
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
  try {
    const Scheduler trial(options.policy, options.device);
  } catch (const std::invalid_argument& error) {
    return fail(std::errc::invalid_argument, "{}", error.what());
  }
  return options;
}

template <class Action>
void Stage::for_each_runner(Action action) {
  for (Thread& thread : threads_) {
    thread.loop->post([&thread, action] {
      for (Runner& runner : thread.runners) action(runner);
    });
  }
}

Stage::Stage(std::span<const Clone> clones, const server::Options& scheduling,
             std::vector<std::unique_ptr<io::Loop>> loops)
    : count_(clones.size()), opening_(count_), running_(count_), devices_(scheduling) {
  for (const ClassConfig& each : scheduling.policy.classes) class_names_.push_back(each.name);
  for (auto& loop : loops) threads_.emplace_back().loop = std::move(loop);
  for (std::size_t i = 0; i < clones.size(); ++i) {
    Thread& thread = threads_[i % threads_.size()];
    const Surroundings around{*thread.loop, thread.buffers, blocking_, devices_, class_names_};
    thread.runners.emplace_back(clones[i], around, thread.live);
  }
  for_each_runner([this](Runner& runner) { runner.open([this] { --opening_; }); });
  for (Thread& thread : threads_) {
    handles_.push_back(io::start_thread("nrs-load", [&thread] { thread.loop->run(); }));
  }
}

Stage::~Stage() {
  for (Thread& thread : threads_) thread.loop->stop();
}

void Stage::start(Time origin) {
  for (Thread& thread : threads_) {
    if (std::ranges::any_of(thread.runners,
                            [](Runner& runner) { return runner.outcome().error.has_value(); })) {
      stop();
    }
  }
  for_each_runner([this, origin](Runner& runner) { runner.start(origin, [this] { --running_; }); });
}

void Stage::stop() {
  for_each_runner([](Runner& runner) { runner.stop(); });
}

Stage::Progress Stage::progress() const {
  Progress progress{running_};
  for (const Thread& thread : threads_) {
    progress.bytes += thread.live.bytes;
    progress.requests += thread.live.requests;
    progress.must_stop_all |= thread.live.must_stop_all;
  }
  return progress;
}

std::vector<Outcome> Stage::take_outcomes() {
  std::vector<Outcome> outcomes;
  outcomes.reserve(count_);
  for (std::size_t i = 0; i < count_; ++i) {
    outcomes.push_back(
        std::move(threads_[i % threads_.size()].runners[i / threads_.size()].outcome()));
    for (const auto& [disk, report] : devices_.reports()) {
      outcomes.back().devices[disk] = report.profile;
    }
  }
  return outcomes;
}

}  // namespace nrs::load
