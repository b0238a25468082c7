#include "tools/sim/command.hpp"

#include "client/src/copy/output_file.hpp"
#include "tools/common/config/values.hpp"
#include "tools/common/status_line.hpp"
#include "tools/sim/output.hpp"
#include "tools/sim/simulation.hpp"

namespace nrs::sim {
namespace {

struct Arguments {
  std::string scenario;
  std::vector<std::string> runs;
  std::optional<unsigned> seed;
  std::string report;
  bool json = false;
};

Result<Scenario> choose_runs(const Arguments& arguments) {
  Result<Scenario> scenario = read_scenario(arguments.scenario);
  if (!scenario) return scenario;
  for (const std::string& name : arguments.runs) {
    if (std::ranges::count(scenario->runs, name, &RunSetup::name) > 0) continue;
    return fail(std::errc::invalid_argument, "--run: {} has no run '{}'", arguments.scenario, name);
  }
  std::erase_if(scenario->runs, [&](const RunSetup& run) {
    return !arguments.runs.empty() && std::ranges::count(arguments.runs, run.name) == 0;
  });
  for (RunSetup& run : scenario->runs) run.seed = arguments.seed.value_or(run.seed);
  return scenario;
}

std::vector<RunStats> simulate_all(const Scenario& scenario) {
  using Clock = std::chrono::steady_clock;
  const tools::StatusLine status(isatty(STDERR_FILENO) != 0);
  Clock::time_point next_shown = Clock::now();
  std::vector<RunStats> results;
  results.reserve(scenario.runs.size());
  const auto show = [&](const RunProgress& progress) {
    if (Clock::now() < next_shown) return;
    next_shown = Clock::now() + 200ms;
    status.show(fmt::format("run {} of {}: {:.1f} s simulated, {} of {} clients finished",
                            results.size() + 1, scenario.runs.size(),
                            std::chrono::duration<double>(progress.elapsed).count(),
                            progress.clients_finished, progress.clients));
  };
  for (const RunSetup& run : scenario.runs) results.push_back(simulate(run, show));
  return results;
}

Result<> run_scenario(const Arguments& arguments) {
  const auto scenario = choose_runs(arguments);
  if (!scenario) return fail(tools::usage_error(scenario.error().message));
  // A bad path should show before the runs, not after them.
  auto page = client::OutputFile::open(arguments.report.empty() ? "/dev/null" : arguments.report,
                                       {.replace = true});
  if (!page) return fail(page.error());
  const std::vector<RunStats> results = simulate_all(*scenario);
  Result<> printed = tools::write_stdout((arguments.json ? to_json : to_text)(*scenario, results));
  if (!printed || arguments.report.empty()) return printed;
  return page->write_whole(to_html(*scenario, results));
}

}  // namespace

tools::Command command() {
  using Kind = tools::Parameter::Kind;
  const auto given = std::make_shared<Arguments>();
  const auto take_seed = [given](const std::string& value) -> Result<> {
    given->seed = io::parse_number<unsigned>(value);
    return given->seed ? Result<>() : tools::expected("a whole number", value);
  };
  return {
      "sim",
      "Simulate servers, disks and clients, with the real scheduler and client logic",
      {{"SCENARIO", Kind::kRequiredValue, "", "A TOML file", tools::store_in(given->scenario)},
       {"--run", Kind::kRepeatedValue, "NAME", "Only this run; may be repeated",
        tools::append_to(given->runs)},
       {"--seed", Kind::kValue, "N", "In place of the scenario's", take_seed},
       {"--json", Kind::kSwitch, "", "Print every figure, as JSON", tools::store_in(given->json)},
       {"--report", Kind::kValue, "FILE", "Also write an HTML page with charts",
        tools::store_in(given->report)}},
      [given] { return run_scenario(*given); }};
}

}  // namespace nrs::sim
