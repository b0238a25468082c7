#include "client/src/settings.hpp"
#include "client/src/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/load/command.hpp"
#include "tools/src/nrs/browse.hpp"
#include "tools/src/nrs/copy.hpp"
#include "tools/src/nrs/ctl.hpp"
#include "tools/src/nrs/metalink.hpp"
#include "tools/src/program.hpp"
#include "tools/src/sim/command.hpp"

namespace nrs::tools {
namespace {

using client::Client;
using Kind = Parameter::Kind;

struct Arguments {
  client::Options client;
  std::string url;
  CopyOptions copy;
  bool long_form = false;
  load::Arguments load;
  CtlArguments ctl;
};

constexpr std::string_view kUrlForm = "root://HOST[:PORT][,HOST[:PORT]]...//PATH";

Parameter url_operand(std::string& url) {
  return {"URL", Kind::kRequiredValue, "", std::string(kUrlForm), [&](const std::string& value) {
            return client::Url::parse(value).map([&](const client::Url&) { url = value; });
          }};
}

/// A command that runs with a client. Only one that `reads` takes all of the client's settings.
Command remote_command(client::Options& options, Command command, bool reads,
                       std::function<Result<>(const Client&)> action) {
  for (const client::Setting& setting : client::settings()) {
    if (!reads && setting.name != "timeout") continue;
    command.parameters.push_back(
        {fmt::format("--{}", setting.name), Kind::kValue, std::string(setting.value_name),
         std::string(setting.help),
         [&](const std::string& value) { return setting.set(options, value); }});
  }
  command.run = [&options, action = std::move(action)] {
    return Client::create(options).and_then(action);
  };
  return command;
}

Result<> check_sources(const std::vector<std::string>& sources) {
  for (const std::string& source : sources) {
    if (is_metalink(source)) continue;
    const auto url = client::Url::parse(source);
    if (!url) return fail(usage_error(url.error().message));
  }
  return {};
}

Result<> run_cp(const Client& client, CopyOptions options) {
  if (options.sources.size() < 2) return fail(usage_error("DST is required (see --help)"));
  options.destination = options.sources.back();
  options.sources.pop_back();
  if (options.destination.empty() || options.destination.find("://") != std::string::npos) {
    return fail(usage_error(fmt::format("DST: expected a local path, not '{}'",
                                        io::without_query(options.destination))));
  }
  return check_sources(options.sources).and_then([&] { return copy(client, options); });
}

Result<> run_cat(const Client& client, const std::vector<std::string>& sources) {
  return check_sources(sources).and_then(
      [&] { return copy(client, {.sources = sources, .destination = "-", .quiet = true}); });
}

Command cp_command(CopyOptions& given) {
  const auto take_jobs = [&](const std::string& value) -> Result<> {
    given.jobs = io::parse_number<std::size_t>(value).value_or(0);
    if (given.jobs >= 1 && given.jobs <= CopyOptions::kMaxJobs) return {};
    return fail(std::errc::invalid_argument, "expected a number from 1 to {}, not '{}'",
                CopyOptions::kMaxJobs, value);
  };
  return {"cp",
          "Copy files, each from several servers at once",
          {{"PATHS", Kind::kRequiredValues, "", "SRC... DST", append_to(given.sources)},
           {"-f,--force", Kind::kSwitch, "", "Replace files that exist", store_in(given.force)},
           {"-r,--recursive", Kind::kSwitch, "", "Copy directories", store_in(given.recursive)},
           {"--resume", Kind::kSwitch, "", "Keep unfinished files, and go on with them",
            store_in(given.resume)},
           {"-j,--jobs", Kind::kValue, "N", "Copy this many files at once (8)", take_jobs},
           {"--no-sync", Kind::kSwitch, "", "Do not wait until the files are on disk",
            store_in(given.no_sync)},
           {"-q,--quiet", Kind::kSwitch, "", "Show no progress or summary", store_in(given.quiet)},
           {"--json", Kind::kSwitch, "", "Print the summary as JSON", store_in(given.json)}},
          {},
          nullptr,
          fmt::format("SRC is {}, or a Metalink file (*.meta4).\n"
                      "DST is a file, a directory, or - for standard output.",
                      kUrlForm)};
}

constexpr std::string_view kLoadHelp =
    R"(Any other argument is a fio job file, or a job option as --option=value:

  nrs load job.fio --output-format=json
  nrs load --filename=root://host//file --rw=randread --bs=4k --iodepth=16 --runtime=10
  nrs load --filename=/dev/nvme0n1 --direct=1 --rw=randread --runtime=10 --policy=frr

From fio: rw bs bsrange bssplit iodepth numjobs nrfiles filename filename_format directory size
  filesize io_size number_ios loops offset offset_increment runtime time_based ramp_time startdelay
  rate rate_iops rate_process thinktime thinktime_blocks random_distribution norandommap randseed
  direct invalidate allow_file_create stonewall new_group group_reporting percentile_list name
  randrepeat iodepth_batch
Our own: class deadline vector compare sources profile; for local files policy epoch device share)";

Command load_command(load::Arguments& given) {
  const auto take_format = [&](const std::string& value) -> Result<> {
    given.json = value == "json";
    if (given.json || value == "normal") return {};
    return fail(std::errc::invalid_argument, "expected normal or json, not '{}'", value);
  };
  const auto take_threads = [&](const std::string& value) -> Result<> {
    given.threads = io::parse_number<unsigned>(value).value_or(0);
    if (given.threads >= 1 && given.threads <= 1024) return {};
    return fail(std::errc::invalid_argument, "expected a number from 1 to 1024, not '{}'", value);
  };
  return {"load",
          "Run fio jobs against servers, or against local files through the scheduler",
          {{"--output-format", Kind::kValue, "FORMAT", "normal or json (normal)", take_format},
           {"--output", Kind::kValue, "FILE", "Write the results there", store_in(given.output)},
           {"--report", Kind::kValue, "FILE", "Also write an HTML page with charts",
            store_in(given.report)},
           {"--threads", Kind::kValue, "N", "Event loops (one for each core)", take_threads}},
          [&] { return load::run(given); },
          &given.jobs,
          std::string(kLoadHelp)};
}

std::vector<Command> commands(Arguments& given) {
  const Command cat{
      "cat",
      "Write files to standard output",
      {{"URL", Kind::kRequiredValues, "", fmt::format("{}, or a Metalink file", kUrlForm),
        append_to(given.copy.sources)}}};
  const Command ls{
      "ls",
      "List a directory",
      {url_operand(given.url),
       {"-l,--long", Kind::kSwitch, "", "Show type, size and time", store_in(given.long_form)}}};
  const Command locate{"locate", "List the servers that have a path", {url_operand(given.url)}};
  const Command stat{"stat", "Show the type, size and time of a path", {url_operand(given.url)}};
  return {remote_command(given.client, cp_command(given.copy), true,
                         [&](const Client& client) { return run_cp(client, given.copy); }),
          remote_command(given.client, cat, true,
                         [&](const Client& client) { return run_cat(client, given.copy.sources); }),
          remote_command(given.client, ls, false,
                         [&](const Client& client) {
                           return print_listing(client, given.url, given.long_form);
                         }),
          remote_command(given.client, stat, false,
                         [&](const Client& client) { return print_stat(client, given.url); }),
          remote_command(given.client, locate, false,
                         [&](const Client& client) { return print_servers(client, given.url); }),
          load_command(given.load),
          sim::command(),
          ctl_command(given.ctl)};
}

}  // namespace
}  // namespace nrs::tools

int main(int argc, char** argv) {
  nrs::tools::Arguments arguments;
  return nrs::tools::run_program("nrs", "A multi-source client for xroot servers.",
                                 nrs::tools::commands(arguments), argc, argv);
}
