#include "client/src/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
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
                     [&](const Client& client) { return print_stat(client, given.url); })};
}

}  // namespace
}  // namespace nrs::tools

int main(int argc, char** argv) {
  nrs::tools::Arguments arguments;
  return nrs::tools::run_program("nrs", "A multi-source client for xroot servers.",
                                 nrs::tools::commands(arguments), argc, argv);
}
