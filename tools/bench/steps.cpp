#include "tools/bench/steps.hpp"

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/units.hpp"
#include "tools/load/job_file.hpp"

namespace nrs::bench {
namespace {

using namespace std::chrono_literals;

Result<load::Workload> workload_of(const std::vector<std::string>& jobs) {
  std::vector<std::string> flags;
  for (const std::string& job : jobs) {
    flags.emplace_back("--name=bench");
    flags.emplace_back("--exitall_on_error");
    for (const std::string_view option : io::split(job, " ")) {
      flags.push_back(fmt::format("--{}", option));
    }
  }
  return load::read_workload(flags);
}

}  // namespace

Result<std::vector<load::JobStats>> Steps::run(const std::string& name,
                                               const std::vector<std::string>& jobs,
                                               load::RunOptions options) {
  const std::string heading = fmt::format("step {} of {}: {}", ++begun_, count_, name);
  if (!is_terminal_) std::cerr << "nrs: " + heading + '\n';
  const tools::StatusLine status(is_terminal_);
  options.takes_signals = false;
  options.on_progress = [&, next = Duration(), inner = options.on_progress](
                            const load::StonewallGroup::Progress& progress,
                            Duration elapsed) mutable {
    if (inner) inner(progress, elapsed);
    if (elapsed < next) return;
    next = elapsed + 500ms;
    status.show(fmt::format("{} ({} s, {})", heading, elapsed / 1s,
                            tools::format_size(static_cast<double>(progress.bytes))));
  };

  const auto workload = workload_of(jobs);
  if (!workload) return fail_in(name, workload.error());
  const auto results =
      load::plan(workload->jobs).and_then([&](const load::StonewallGroups& groups) {
        return load::run_groups(groups, options);
      });
  if (!results) return fail_in(name, results.error());
  std::vector<load::JobStats> merged = load::merge_runs(
      *results, [](const load::JobStats& a, const load::JobStats& b) { return a.job == b.job; });
  for (load::JobStats& stats : merged) {
    if (stats.error) return fail_in(name, *stats.error);
    stats.job = nullptr;
  }
  return merged;
}

}  // namespace nrs::bench
