#include <algorithm>
#include <fstream>
#include <iostream>

#include "client/src/api/settings.hpp"
#include "client/src/connection/url.hpp"
#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/loop.hpp"
#include "io/src/text.hpp"
#include "tools/bench/command.hpp"
#include "tools/common/program.hpp"
#include "tools/load/command.hpp"
#include "tools/load/job_options.hpp"
#include "tools/nrs/cp.hpp"
#include "tools/nrs/ctl.hpp"
#include "tools/nrs/path_info.hpp"
#include "tools/sim/command.hpp"

namespace nrs::tools {
namespace {

using client::Client;
using Kind = Parameter::Kind;

struct Arguments {
  client::Options client;
  std::string url;
  CpArguments copy;
  bool long_form = false;
  bool with_parents = false;
  std::string new_path;
  std::string checksum{io::Checksum::kTypes[0]};
  load::Arguments load;
  CtlArguments ctl;
};

constexpr std::string_view kUrlForm = "root[s]://HOST[:PORT][,HOST[:PORT]]...//PATH";

Parameter url_operand(std::string& url) {
  return {"URL", Kind::kRequiredValue, "", std::string(kUrlForm), [&](const std::string& value) {
            return client::check_urls(client::split_urls(value)).map([&] { url = value; });
          }};
}

// The lines come on the client's thread, which has ended before the file is looked at.
Result<> run_with_client(client::Options options, const std::string& trace_path,
                         const std::function<Result<>(const Client&)>& action) {
  if (trace_path.empty()) return Client::create(options).and_then(action);
  std::ofstream trace(trace_path);
  if (!trace) return fail_errno(trace_path);
  options.on_trace = [&](std::string_view lines) { trace << lines; };
  Result<> outcome = Client::create(options).and_then([&](const Client& client) {
    Result<> done = action(client);
    const Result<> traced = client.flush_traces();
    if (!traced) {
      std::cerr << "nrs: the trace lacks requests to " << io::printable(traced.error().message)
                << '\n';
    }
    return done;
  });
  trace.close();
  return outcome && !trace ? fail(std::errc::io_error, "{}: cannot write it", trace_path) : outcome;
}

/// A command that runs with a client. Only one that `reads` takes all of the client's settings.
Command remote_command(client::Options& options, Command command, bool reads,
                       std::function<Result<>(const Client&)> action) {
  for (const client::NamedOption& setting : client::named_options()) {
    if (!reads && setting.is_about_reads) continue;
    command.parameters.push_back(
        {fmt::format("--{}", setting.name),
         setting.value_name.empty() ? Kind::kSwitch : Kind::kValue, std::string(setting.value_name),
         std::string(setting.help),
         [&](const std::string& value) { return setting.set(options, value); }});
  }
  const auto trace_path = std::make_shared<std::string>();
  if (reads) {
    command.parameters.push_back({"--trace", Kind::kValue, "FILE",
                                  "Save the servers' trace of the requests",
                                  store_in(*trace_path)});
  }
  command.run = [&options, trace_path, action = std::move(action)] {
    return run_with_client(options, *trace_path, action);
  };
  return command;
}

Parameter::Setter checksum_type(std::string& type) {
  return [&type](const std::string& value) {
    return io::Checksum::create(value).map(
        [&](const io::Checksum&) { type = io::lower_case(value); });
  };
}

Parameter::Setter store_count(std::size_t& count, std::size_t most) {
  return [&count, most](const std::string& value) -> Result<> {
    count = io::parse_number<std::size_t>(value).value_or(0);
    if (count >= 1 && count <= most) return {};
    return fail(std::errc::invalid_argument, "expected a number from 1 to {}, not '{}'", most,
                value);
  };
}

Command cp_command(CpArguments& given) {
  return {
      "cp",
      "Copy files, each from several servers at once",
      {{"PATHS", Kind::kRequiredValues, "", "SRC... DST", append_to(given.sources)},
       {"-f,--force", Kind::kSwitch, "", "Replace files that exist", store_in(given.force)},
       {"-r,--recursive", Kind::kSwitch, "", "Copy directories", store_in(given.recursive)},
       {"--resume", Kind::kSwitch, "", "Keep unfinished files, and go on with them",
        store_in(given.resume)},
       {"-j,--jobs", Kind::kValue, "N", "Copy this many files at once (8)",
        store_count(given.jobs, CpArguments::kMaxJobs)},
       {"--checksum", Kind::kValue, "TYPE",
        "Compare with the server's adler32, crc32c, md5 or sha256", checksum_type(given.checksum)},
       {"--no-sync", Kind::kSwitch, "", "Do not wait until the files are on disk",
        store_in(given.no_sync)},
       {"-q,--quiet", Kind::kSwitch, "", "Show no progress or summary", store_in(given.quiet)},
       {"--json", Kind::kSwitch, "", "Print the summary as JSON", store_in(given.json)}},
      {},
      nullptr,
      fmt::format(
          "SRC is {}, http[s]://HOST[:PORT]/PATH,\n"
          "several URLs of one file with commas between them, or a Metalink file (*.meta4).\n"
          "DST is a file, a directory, or - for standard output.\n"
          "To upload, give local paths or - as SRC, and a URL as DST.",
          kUrlForm)};
}

std::string load_help() {
  constexpr std::size_t kWidth = 99;
  std::string help = R"(Any other argument is a fio job file, or a job option as --option=value:

  nrs load job.fio --output-format=json
  nrs load --filename=root://host//file --rw=randread --bs=4k --iodepth=16 --runtime=10
  nrs load --filename=/dev/nvme0n1 --direct=1 --rw=randread --runtime=10 --policy=frr

Options:)";
  for (const std::string_view name : load::option_names()) {
    if (help.size() - help.rfind('\n') + name.size() > kWidth) help += "\n ";
    help += fmt::format(" {}", name);
  }
  return help;
}

Command load_command(load::Arguments& given) {
  const auto take_format = [&](const std::string& value) -> Result<> {
    given.json = value == "json";
    if (given.json || value == "normal") return {};
    return fail(std::errc::invalid_argument, "expected normal or json, not '{}'", value);
  };

  return {"load",
          "Run fio jobs against servers, or against local files through the scheduler",
          {{"--output-format", Kind::kValue, "FORMAT", "normal or json (normal)", take_format},
           {"--output", Kind::kValue, "FILE", "Write the results there", store_in(given.output)},
           {"--report", Kind::kValue, "FILE", "Also write an HTML page with charts",
            store_in(given.report)},
           {"--parse-only", Kind::kSwitch, "", "Check the jobs, and run nothing",
            store_in(given.parse_only)},
           {"--threads", Kind::kValue, "N", "Event loops (one for each core)",
            store_count(given.threads, 1024)}},
          [&] { return load::run(given); },
          &given.jobs,
          load_help()};
}

Result<> run_mv(const Client& client, const Arguments& given) {
  std::string new_path = given.new_path;
  if (new_path.ends_with('/')) new_path += io::split(io::without_query(given.url), "/").back();
  return client.rename(given.url, new_path).map_error(as_usage_if_invalid);
}

/// The commands that take one URL.
std::vector<Command> path_commands(Arguments& given) {
  std::vector<Command> all;
  const auto add = [&](const char* name, const char* help, std::vector<Parameter> more,
                       std::function<Result<>(const Client&)> action) {
    more.insert(more.begin(), url_operand(given.url));
    all.push_back(
        remote_command(given.client, {name, help, std::move(more)}, false, std::move(action)));
  };
  add("ls", "List a directory",
      {{"-l,--long", Kind::kSwitch, "", "Show type, size and time", store_in(given.long_form)}},
      [&](const Client& client) { return print_listing(client, given.url, given.long_form); });
  add("stat", "Show the type, size and time of a path", {},
      [&](const Client& client) { return print_stat(client, given.url); });
  add("locate", "List the servers that have a path", {},
      [&](const Client& client) { return print_servers(client, given.url); });
  add("checksum", "Ask a server for the checksum of a file",
      {{"--type", Kind::kValue, "TYPE", "adler32, crc32c, md5 or sha256 (adler32)",
        checksum_type(given.checksum)}},
      [&](const Client& client) { return print_checksum(client, given.url, given.checksum); });
  add("mkdir", "Make a directory",
      {{"-p,--parents", Kind::kSwitch, "", "Make its parents too, and accept one that exists",
        store_in(given.with_parents)}},
      [&](const Client& client) { return client.make_directory(given.url, given.with_parents); });
  add("mv", "Rename a file or a directory",
      {{"NEW", Kind::kRequiredValue, "", "Its new path on that server; a file there is replaced",
        store_in(given.new_path)}},
      [&](const Client& client) { return run_mv(client, given); });
  add("rm", "Remove a file or an empty directory", {},
      [&](const Client& client) { return client.remove(given.url); });
  return all;
}

std::vector<Command> commands(Arguments& given) {
  const Command cat{"cat",
                    "Write files to standard output",
                    {{"URL", Kind::kRequiredValues, "",
                      fmt::format("{}, an HTTP URL, or a Metalink file", kUrlForm),
                      append_to(given.copy.sources)}}};
  std::vector<Command> all{
      remote_command(given.client, cp_command(given.copy), true,
                     [&](const Client& client) { return run_cp(client, given.copy); }),
      remote_command(given.client, cat, true,
                     [&](const Client& client) { return run_cat(client, given.copy.sources); })};
  std::ranges::move(path_commands(given), std::back_inserter(all));
  all.insert(all.end(),
             {load_command(given.load), bench::command(), sim::command(), ctl_command(given.ctl)});
  return all;
}

}  // namespace
}  // namespace nrs::tools

int main(int argc, char** argv) {
  nrs::io::Loop::on_fallback([](std::string_view why) { std::cerr << "nrs: " << why << '\n'; });
  nrs::tools::Arguments arguments;
  return nrs::tools::run_program("nrs", "A multi-source client for xroot and HTTP servers.",
                                 nrs::tools::commands(arguments), argc, argv);
}
