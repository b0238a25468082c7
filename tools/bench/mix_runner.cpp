#include "tools/bench/mix_runner.hpp"

#include <sys/resource.h>

#include "io/src/fail.hpp"
#include "tools/bench/device_probe.hpp"
#include "tools/bench/evicting_engine.hpp"

namespace nrs::bench {
namespace {

using namespace std::chrono_literals;

std::string user_name(std::size_t index) { return fmt::format("user{}", index); }

std::uint64_t bytes_read_from_devices() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<std::uint64_t>(usage.ru_inblock) * 512;
}

/// Follows how many bytes a target has moved for one user.
class RateSampler {
 public:
  RateSampler(Target& target, std::string user) : target_(target), user_(std::move(user)) {}

  /// A server that is too busy to answer leaves a gap.
  void sample(Duration at) {
    if (const auto bytes = target_.bytes_of(user_)) samples_.push_back({at, *bytes});
  }

  /// From the last sample that is not after `from`, to the last of all.
  [[nodiscard]] Result<double> rate_since(Duration from) const {
    const auto after = std::ranges::upper_bound(samples_, from, {}, &Sample::at);
    if (after == samples_.begin() || after == samples_.end()) {
      return fail(std::errc::timed_out, "the machine is too busy for a measurement");
    }
    return rate_between(*std::prev(after), samples_.back());
  }

  [[nodiscard]] std::vector<report::Point> timeline() const {
    // Data comes in bursts, which a chart should not be made of.
    constexpr std::size_t kSmoothing = 4;
    std::vector<report::Point> points;
    for (std::size_t i = 1; i < samples_.size(); ++i) {
      points.push_back({std::chrono::duration<double>(samples_[i].at).count(),
                        rate_between(samples_[i - std::min(i, kSmoothing)], samples_[i]) / 1e6});
    }
    return points;
  }

 private:
  struct Sample {
    Duration at;
    std::uint64_t bytes;
  };

  static double rate_between(const Sample& first, const Sample& last) {
    return static_cast<double>(last.bytes - first.bytes) /
           std::chrono::duration<double>(last.at - first.at).count();
  }

  Target& target_;
  std::string user_;
  std::vector<Sample> samples_;
};

std::vector<std::string> jobs_of(const Plan& plan, const Mix& mix, const Target& target) {
  // The jobs should still be at work when the last sample is taken.
  const std::string timing = fmt::format("time_based ramp_time={}us runtime={}us",
                                         plan.ramp_time() / 1us, plan.runtime * 21 / 20 / 1us);
  std::vector<std::string> jobs;
  jobs.reserve(mix.users.size());
  for (const UserLoad& user : mix.users) {
    jobs.push_back(fmt::format("directory={} user={} {} {} {}", target.directory(),
                               user_name(jobs.size()), mix.is_time_based ? timing : "",
                               user.options,
                               target.has_scheduler() ? "" : user.options_without_scheduler));
  }
  return jobs;
}

load::EngineFactory engines_of(Target& target) {
  return [&target](const load::JobInstance& instance, const load::ThreadResources& resources,
                   load::IoEngine::OnDone on_done) {
    auto engine = target.make_engine(instance, resources, std::move(on_done));
    if (instance.job->writes || instance.job->random) return engine;
    const std::string path = instance.files.front().substr(target.directory().size() + 1);
    return make_evicting_engine(std::move(engine), path, resources.blocking);
  };
}

}  // namespace

Result<MixFigures> run_mix(Steps& steps, const Plan& plan, const Mix& mix, Target& target) {
  evict_files(plan);
  std::vector<RateSampler> samplers;
  for (std::size_t i = 0; i < mix.users.size(); ++i) {
    samplers.emplace_back(target, user_name(i)).sample({});
  }
  const Duration step = plan.runtime / 40;
  const Duration end = mix.is_time_based ? plan.ramp_time() + plan.runtime : Duration::max();
  Duration due = step;
  const auto sample = [&](const load::StonewallGroup::Progress& /*progress*/, Duration elapsed) {
    if (elapsed < due) return;
    for (RateSampler& sampler : samplers) sampler.sample(elapsed);
    due = elapsed < end ? (elapsed / step + 1) * step : Duration::max();
    if (elapsed >= end) target.abandon_requests();
  };

  const std::uint64_t read_before = bytes_read_from_devices();
  const std::string name =
      mix.name + (target.has_scheduler() ? ", under the scheduler" : ", in arrival order");
  const auto results = steps.run(name, jobs_of(plan, mix, target),
                                 {.engines = engines_of(target), .on_progress = sample});
  if (!results) return fail(results.error());

  MixFigures figures;
  double read = 0;
  for (std::size_t i = 0; i < samplers.size(); ++i) {
    const load::JobStats& stats = (*results)[i];
    const Result<double> rate = mix.is_time_based
                                    ? samplers[i].rate_since(plan.ramp_time() + step / 2)
                                    : stats.written.bandwidth();
    if (!rate) return fail_in(name, rate.error());
    figures.users.push_back({*rate, stats.total().latency_ns, samplers[i].timeline()});
    if (stats.read.bytes > 0) read += *rate * std::chrono::duration<double>(end).count();
  }
  figures.is_cached = static_cast<double>(bytes_read_from_devices() - read_before) < read / 2;
  return remove_uploads().map([&] { return figures; });
}

}  // namespace nrs::bench
