#include "client/src/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/load/command.hpp"
#include "tools/src/nrs/browse.hpp"
#include "tools/src/nrs/copy.hpp"
#include "tools/src/program.hpp"

namespace nrs::tools {
namespace {

using client::Client;
using Kind = Parameter::Kind;

struct Arguments {
  client::Options client;
  std::string url;
  std::string destination;
  bool force = false;
  bool quiet = false;
  bool long_form = false;
  load::Arguments load;
};

/// A command that takes a URL and `more`, and runs with a client.
Command remote_command(Arguments& arguments, std::string name, std::string help,
                       const std::vector<Parameter>& more,
                       std::function<Result<>(const Client&)> action) {
  const auto take_url = [&](const std::string& value) {
    return client::Url::parse(value).map([&](const client::Url&) { arguments.url = value; });
  };
  const auto take_timeout = [&](const std::string& value) {
    return io::parse_duration(value).map([&](auto time) { arguments.client.timeout = time; });
  };
  std::vector<Parameter> parameters{
      {"URL", Kind::kRequiredValue, "", "root://HOST[:PORT][,HOST[:PORT]]...//PATH", take_url},
      {"--timeout", Kind::kValue, "TIME", "Give up on a server that is silent this long (60s)",
       take_timeout}};
  parameters.insert(parameters.end(), more.begin(), more.end());
  return {std::move(name), std::move(help), std::move(parameters),
          [&arguments, action = std::move(action)]() -> Result<> {
            const auto client = Client::create(arguments.client);
            return client ? action(*client) : fail(as_usage_if_invalid(client.error()));
          }};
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
Our own: class deadline vector compare, and for local files policy epoch device share)";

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
  const auto take_destination = [&](const std::string& value) -> Result<> {
    if (value.empty() || value.find("://") != std::string::npos) {
      return fail(std::errc::invalid_argument, "expected a local path, not '{}'", value);
    }
    given.destination = value;
    return {};
  };
  return {
      remote_command(
          given, "cp", "Copy a file, from two servers at once if the URL names several",
          {{"DST", Kind::kRequiredValue, "", "A file, a directory, or - for standard output",
            take_destination},
           {"-f,--force", Kind::kSwitch, "", "Replace DST if it exists", store_in(given.force)},
           {"-q,--quiet", Kind::kSwitch, "", "Show no progress or summary", store_in(given.quiet)}},
          [&](const Client& client) {
            return copy(client, {given.url, given.destination, given.force, given.quiet});
          }),
      remote_command(given, "cat", "Write a file to standard output", {},
                     [&](const Client& client) {
                       return copy(client, {.url = given.url, .destination = "-", .quiet = true});
                     }),
      remote_command(
          given, "ls", "List a directory",
          {{"-l,--long", Kind::kSwitch, "", "Show type, size and time", store_in(given.long_form)}},
          [&](const Client& client) { return print_listing(client, given.url, given.long_form); }),
      remote_command(given, "stat", "Show the type, size and time of a path", {},
                     [&](const Client& client) { return print_stat(client, given.url); }),
      load_command(given.load)};
}

}  // namespace
}  // namespace nrs::tools

int main(int argc, char** argv) {
  nrs::tools::Arguments arguments;
  return nrs::tools::run_program("nrs", "A multi-source client for xroot servers.",
                                 nrs::tools::commands(arguments), argc, argv);
}
