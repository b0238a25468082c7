#include "tools/bench/mix_runner.hpp"

#include <sys/resource.h>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "tools/bench/device_probe.hpp"
#include "tools/bench/evicting_engine.hpp"

namespace nrs::bench {
namespace {

using namespace std::chrono_literals;

std::string user_name(std::size_t index) { return fmt::format("user{}", index); }

/// What this process has used so far.
struct ResourceUsage {
  ResourceUsage() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    device_bytes = 512 * static_cast<double>(usage.ru_inblock);
    for (const timeval& each : {usage.ru_utime, usage.ru_stime}) {
      processor_time += each.tv_sec * 1s + each.tv_usec * 1us;
    }
  }

  Time at = io::Clock::now();
  double device_bytes = 0;
  Duration processor_time{};
};

/// Follows how many bytes a target has moved for one user.
class RateSampler {
 public:
  RateSampler(Target& target, std::string user) : target_(target), user_(std::move(user)) {}

  /// The first one begins the timeline. A server that stays too busy to answer leaves a gap.
  void sample() {
    Result<std::uint64_t> bytes = target_.bytes_of(user_);
    for (int retries = 0; !bytes && retries < 4; ++retries) bytes = target_.bytes_of(user_);
    if (samples_.empty()) origin_ = io::Clock::now();
    if (bytes) samples_.push_back({samples_.empty() ? 0s : io::Clock::now() - origin_, *bytes});
  }

  [[nodiscard]] double total() const {
    return samples_.empty() ? 0
                            : static_cast<double>(samples_.back().bytes - samples_.front().bytes);
  }

  /// From the last sample that is not after `from`, to the last of all.
  [[nodiscard]] Result<double> rate_since(Duration from) const {
    if (samples_.size() < 2) {
      return fail(std::errc::timed_out, "the machine is too busy for a measurement");
    }
    const auto after =
        std::ranges::upper_bound(samples_.begin(), samples_.end() - 1, from, {}, &Sample::at);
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
  Time origin_;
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
  samplers.reserve(mix.users.size());
  for (std::size_t i = 0; i < mix.users.size(); ++i) {
    samplers.emplace_back(target, user_name(i));
  }
  const Duration step = plan.runtime / 40;
  const Duration end = mix.is_time_based ? plan.ramp_time() + plan.runtime : Duration::max();
  Duration due{};
  const auto sample = [&](const load::StonewallGroup::Progress& progress, Duration elapsed) {
    if (elapsed < due && (progress.running > 0 || due == Duration::max())) return;
    for (RateSampler& sampler : samplers) sampler.sample();
    due = elapsed < end ? (elapsed / step + 1) * step : Duration::max();
    if (elapsed >= end) target.abandon_requests();
  };

  const ResourceUsage before;
  const std::string name =
      mix.name + (target.has_scheduler() ? ", under the scheduler" : ", in arrival order");
  const auto results = steps.run(name, jobs_of(plan, mix, target),
                                 {.engines = engines_of(target), .on_progress = sample});
  if (!results) return fail(results.error());

  const ResourceUsage after;
  MixFigures figures;
  double read = 0;
  for (std::size_t i = 0; i < samplers.size(); ++i) {
    const load::JobStats& stats = (*results)[i];
    const Result<double> rate = mix.is_time_based
                                    ? samplers[i].rate_since(plan.ramp_time() + step / 2)
                                    : stats.written.bandwidth();
    if (!rate) return fail_in(name, rate.error());
    figures.users.push_back({*rate, stats.total().latency_ns, samplers[i].timeline()});
    if (stats.read.bytes > 0) read += samplers[i].total();
  }
  figures.is_cached = after.device_bytes - before.device_bytes < 0.8 * read;
  figures.is_processor_bound = after.processor_time - before.processor_time >
                               0.7 * io::usable_cores() * (after.at - before.at);
  return remove_uploads().map([&] { return figures; });
}

}  // namespace nrs::bench
