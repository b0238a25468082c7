#include "tools/load/command.hpp"

#include <iostream>

#include "client/src/copy/output_file.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"
#include "tools/common/status_line.hpp"
#include "tools/common/units.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/output.hpp"
#include "tools/load/workload_runner.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

/// Shows the current rate on a terminal.
class RateDisplay {
 public:
  void update(const StonewallGroup::Progress& now, Duration elapsed) {
    if (now.running == 0) {
      status_.show("");
      shown_ = {};
      shown_at_ = elapsed;
    }
    if (elapsed - shown_at_ < 500ms) return;
    const double seconds = std::chrono::duration<double>(elapsed - shown_at_).count();
    status_.show(fmt::format(
        "Jobs: {}: [r={}/s][r={} IOPS][{} s]", now.running,
        tools::format_size(static_cast<double>(now.bytes - shown_.bytes) / seconds),
        tools::format_count(static_cast<double>(now.requests - shown_.requests) / seconds, ""),
        elapsed / 1s));
    shown_ = now;
    shown_at_ = elapsed;
  }

 private:
  tools::StatusLine status_{isatty(STDERR_FILENO) != 0};
  StonewallGroup::Progress shown_;
  Duration shown_at_{};
};

const JobStats* first_to_blame(const std::vector<JobStats>& results) {
  const JobStats* blamed = nullptr;
  for (const JobStats& stats : results) {
    if (stats.has_better_cause_than(blamed)) blamed = &stats;
  }
  return blamed;
}

}  // namespace

Result<> run(const Arguments& arguments) {
  const auto workload = read_workload(arguments.jobs);
  if (!workload) return fail(tools::usage_error(workload.error().message));
  const auto groups = plan(workload->jobs);
  if (!groups) return fail(tools::usage_error(groups.error().message));
  for (const std::string& note : workload->notes) {
    std::cerr << "nrs: note: " << io::printable(note) << '\n';
  }
  if (arguments.parse_only) return {};

  // A bad path should show before the run, not after it.
  auto output = client::OutputFile::open(arguments.output.empty() ? "-" : arguments.output,
                                         {.replace = true});
  if (!output) return fail(output.error());
  auto page = client::OutputFile::open(arguments.report.empty() ? "/dev/null" : arguments.report,
                                       {.replace = true});
  if (!page) return fail(page.error());

  RateDisplay display;
  const auto results =
      run_groups(*groups, {.threads = arguments.threads,
                           .on_progress = std::bind_front(&RateDisplay::update, &display)});
  if (!results) return fail(results.error());

  Result<> result = output->write_whole(arguments.json ? to_json(*results) : to_text(*results));
  if (result && !arguments.report.empty()) result = page->write_whole(to_html(*results));
  if (const JobStats* failed = first_to_blame(*results)) {
    return fail_in("job " + failed->job->name, failed->error.value_or(Error{}));
  }
  for (const JobStats& stats : *results) {
    if (!stats.first_tolerated) continue;
    std::cerr << fmt::format("nrs: job {} went on after {} errors; the first: {}\n",
                             io::printable(stats.job->name), stats.tolerated_errors,
                             io::printable(stats.first_tolerated->message));
  }
  return result;
}

}  // namespace nrs::load
