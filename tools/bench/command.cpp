#include "tools/bench/command.hpp"

#include <filesystem>

#include <fmt/chrono.h>

#include "client/src/copy/output_file.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/bench/arrival_target.hpp"
#include "tools/bench/findings.hpp"
#include "tools/bench/scheduler_target.hpp"
#include "tools/bench/scratch_directory.hpp"
#include "tools/common/config/values.hpp"
#include "tools/common/units.hpp"

namespace nrs::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kDefaultSpace = std::uint64_t{10} << 30U;
constexpr std::uint64_t kLeastSpace = 16 << 20;
constexpr unsigned kSteps = 16;

struct Arguments {
  std::string directory;
  std::uint64_t space = kDefaultSpace;
  Duration runtime = 10s;
  std::string report;
};

Result<> check_space(const Arguments& arguments) {
  std::error_code error;
  const std::uint64_t available = std::filesystem::space(arguments.directory, error).available;
  if (error) return fail_errno(arguments.directory, error.value());
  // File systems need some for themselves, and are slow when they are full.
  const std::uint64_t needed = arguments.space + arguments.space / 10;
  if (available >= needed) return {};
  return fail(std::errc::no_space_on_device, "{} has {} free, and needs {}; --size asks for less",
              arguments.directory, tools::format_size(static_cast<double>(available)),
              tools::format_size(static_cast<double>(needed)));
}

// Each mix has a new server, so that none depends on what the others have taught it.
Result<MixComparison> compare_orders(Steps& steps, const Plan& plan, const Mix& mix) {
  ArrivalTarget arrival;
  const auto in_arrival_order = run_mix(steps, plan, mix, arrival);
  if (!in_arrival_order) return fail(in_arrival_order.error());
  const auto scheduler = SchedulerTarget::start();
  if (!scheduler) return fail(scheduler.error());
  return run_mix(steps, plan, mix, **scheduler).map([&](const MixFigures& scheduled) {
    return MixComparison{mix, *in_arrival_order, scheduled};
  });
}

Result<Findings> measure(const Arguments& arguments) {
  if (const Result<> entered = enter_secret_directory(); !entered) return fail(entered.error());
  tools::raise_descriptor_limit();
  Steps steps(kSteps);
  Findings findings{arguments.directory, Plan(arguments.space, arguments.runtime)};
  const Plan& plan = findings.plan;
  const auto compare = [&](const Mix& mix) {
    return compare_orders(steps, plan, mix).map([&](MixComparison runs) {
      findings.mixes.push_back(std::move(runs));
    });
  };

  // The uploads come first, while all of the space is free.
  const auto device = measure_writes(steps, plan.space, plan.runtime);
  if (!device) return fail(device.error());
  findings.device = *device;
  Result<> done = compare(upload_mix(plan, device->write_rate));
  if (done) done = create_files(steps, plan, *device);
  if (done) done = measure_reads(steps, plan, findings.device);
  for (const Mix& mix : reading_mixes(plan)) {
    if (done) done = compare(mix);
  }
  return done.map([&] { return findings; });
}

Result<> run_benchmark(const Arguments& arguments) {
  if (Result<> fits = check_space(arguments); !fits) return fits;
  const std::string path =
      arguments.report.empty()
          ? fmt::format("nrs-bench-{:%Y%m%d-%H%M%S}.html", fmt::localtime(std::time(nullptr)))
          : arguments.report;
  // A bad path should show before the run, not after it.
  auto page = client::OutputFile::open(path, {});
  if (!page) return fail(page.error());

  const auto html = run_in_scratch_directory(arguments.directory, [&] {
    return measure(arguments).and_then([](const Findings& findings) {
      return tools::write_stdout(to_text(findings)).map([&] { return to_html(findings); });
    });
  });
  if (!html) return fail(html.error());
  return page->write_whole(*html).and_then([&] {
    return tools::write_stdout(fmt::format("\nThe charts are in {}\n", io::printable(path)));
  });
}

}  // namespace

tools::Command command() {
  using Kind = tools::Parameter::Kind;
  const auto given = std::make_shared<Arguments>();
  const auto take_size = [given](const std::string& value) -> Result<> {
    given->space = tools::parse_size(value).value_or(0);
    const bool is_sane = given->space >= kLeastSpace && given->space <= std::uint64_t{1} << 50U;
    return is_sane ? Result<>() : tools::expected("a size from 16m to 1024t", value);
  };
  const auto take_runtime = [given](const std::string& value) -> Result<> {
    given->runtime = io::parse_duration(value).value_or(0s);
    const bool is_sane = given->runtime >= 100ms && given->runtime <= 1h;
    return is_sane ? Result<>() : tools::expected("a time from 100ms to 1h", value);
  };
  return {"bench",
          "Measure a disk, and what the scheduler gains on it, in about five minutes",
          {{"DIR", Kind::kRequiredValue, "", "A directory on that disk",
            tools::store_in(given->directory)},
           {"--size", Kind::kValue, "SIZE", "The space to use (10g)", take_size},
           {"--runtime", Kind::kValue, "TIME", "How long to measure each mix (10s)", take_runtime},
           {"--report", Kind::kValue, "FILE", "The new HTML page (nrs-bench-DATE-TIME.html)",
            tools::store_in(given->report)}},
          [given] { return run_benchmark(*given); },
          nullptr,
          "It works in a new directory in DIR, and removes that at the end or when it is\n"
          "interrupted. It keeps the disk fully busy, so run it while nothing else needs that."};
}

}  // namespace nrs::bench
