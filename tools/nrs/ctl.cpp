#include "tools/nrs/ctl.hpp"

#include <algorithm>
#include <iostream>
#include <map>
#include <set>

#include <fmt/ranges.h>

#include "io/src/control_socket.hpp"
#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "tools/common/status_tables.hpp"
#include "tools/nrs/top.hpp"

namespace nrs::tools {
namespace {

using report::aligned;

constexpr std::string_view kCtlHelp = R"(Commands:
  status                What it is, and how it is doing
  reload                Read the config file again, as SIGHUP does
For a server:
  classes               What each class gets, beside its share
  users                 Who is using the devices and who is waiting, with their files
  top [SECONDS]         The same, live
  clients               Who is connected, the busiest first
  policy NAME           Change the policy, until the next reload
  shares NAME=SHARE...  Change the shares of classes, until the next reload
  drain                 Send its clients to other servers
  resume                Take clients again
For a redirector:
  members               Its members, with their loads and the clients sent to each
  why PATH              Where a reader of PATH would be sent, and why)";

// A socket is named after the address that the daemon's host name resolved to.
std::set<std::string> socket_names(const std::string& at) {
  std::set<std::string> names{at};
  if (at.find(':') == std::string::npos) return names;
  if (const auto addresses = io::Endpoint::parse(at, 0).and_then(io::resolve)) {
    for (const io::Address& each : *addresses) names.insert(io::to_endpoint(each).to_string());
  }
  return names;
}

// The paths of the sockets in `folder` that answer and that `at` could mean, by name.
std::map<std::string, std::string> daemons_in(const std::filesystem::path& folder,
                                              const std::string& at) {
  const std::set<std::string> wanted = socket_names(at);
  std::map<std::string, std::string> running;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
    const std::string name = entry.path().stem();
    const bool fits = at.empty() || wanted.contains(name);
    if (fits && io::is_listening(entry.path())) running[name] = entry.path();
  }
  return running;
}

Result<std::string> find_daemon(const std::string& at) {
  std::error_code ignored;
  if (at.find('/') != std::string::npos || std::filesystem::is_socket(at, ignored)) return at;
  auto running = daemons_in(io::control_folder(), at);
  if (running.empty()) running = daemons_in(io::kSystemControlFolder, at);
  if (running.size() == 1) return running.begin()->second;
  if (running.empty()) {
    return fail(std::errc::no_such_process,
                "no nrsd{} has a socket in {}; give its --control path with --at",
                at.empty() ? "" : " at " + at, io::control_folder().string());
  }
  std::string names;
  for (const auto& [name, path] : running) names += fmt::format(" {}", name);
  return fail(usage_error(fmt::format("several nrsd are running; give --at one of{}", names)));
}

std::string status_text(const Json& status) {
  const Json devices = status.value("devices", Json::array());
  return status_summary(status) + '\n' +
         (devices.empty() ? "" : '\n' + aligned(device_rows(devices)));
}

std::string classes_text(const Json& answer) {
  const std::string table = aligned(class_rows(answer.at("classes")));
  const std::string policy = answer.at("policy");
  return policy == "timeslice"
             ? table
             : fmt::format("{}The policy is {}, which ignores shares.\n", table, policy);
}

std::string restarts_text(const Json& answer) {
  const std::vector<std::string> keys = answer.at("needs_restart");
  return keys.empty()
             ? ""
             : fmt::format("reloaded, but only a restart changes {}\n", fmt::join(keys, ", "));
}

std::string why_text(const Json& answer) {
  std::string text = answer["chosen"].is_null()
                         ? "no member can take a reader now\n"
                         : fmt::format("a reader would go to {}\n", answer.value("chosen", ""));
  for (const Json& each : answer["members"]) {
    text += fmt::format("  {}  load {:3}  {}\n", each.value("address", ""), each.value("load", 0),
                        each.value("reason", ""));
  }
  return text;
}

std::string no_text(const Json& /*answer*/) { return ""; }

struct CtlCommand {
  std::string_view name;
  std::string (*show)(const Json& answer);
  std::size_t least_operands = 0;
  std::size_t most_operands = 0;
};

constexpr auto kCtlCommands = std::to_array<CtlCommand>({
    {"status", status_text},
    {"reload", restarts_text},
    {"classes", classes_text},
    {"clients", [](const Json& answer) { return aligned(client_rows(answer.at("clients"))); }},
    {"users", [](const Json& answer) { return users_text(answer, 40); }},
    {"top", no_text, 0, 1},
    {"policy", no_text, 1, 1},
    {"shares", no_text, 1, 64},
    {"drain", no_text},
    {"resume", no_text},
    {"members", [](const Json& answer) { return aligned(member_rows(answer.at("members"))); }},
    {"why", why_text, 1, 1},
});

Result<> run_ctl(const CtlArguments& given) {
  const auto* command = std::ranges::find(kCtlCommands, given.words.front(), &CtlCommand::name);
  const std::size_t operands = given.words.size() - 1;
  if (command == kCtlCommands.end() || operands < command->least_operands ||
      operands > command->most_operands) {
    return fail(usage_error(
        fmt::format("'{}' is not a command (see --help)", fmt::join(given.words, " "))));
  }
  if (command->name == "top") {
    const auto count = operands > 0 ? io::parse_number<std::uint64_t>(given.words[1]) : UINT64_MAX;
    if (!count) return fail(usage_error("top takes a whole number of seconds"));
    return find_daemon(given.at).and_then(
        [&](const std::string& path) { return run_top(path, *count, given.json); });
  }
  const auto answer = find_daemon(given.at).and_then(
      [&](const std::string& path) { return io::send_control_command(path, given.words); });
  if (!answer) return fail(answer.error());
  if (answer->contains("warning")) {
    std::cerr << "nrs: " << io::printable(answer->value("warning", "")) << '\n';
  }
  return write_stdout(given.json ? answer->dump(2) + '\n' : command->show(*answer));
}

}  // namespace

Command ctl_command(CtlArguments& given) {
  return {
      "ctl",
      "Ask or steer an nrsd that runs on this host",
      {{"COMMAND", Parameter::Kind::kRequiredValues, "", "See below", append_to(given.words)},
       {"--at", Parameter::Kind::kValue, "WHICH",
        "Its --listen address, or its --control path (the only one running)", store_in(given.at)},
       {"--json", Parameter::Kind::kSwitch, "", "Print the answer as JSON", store_in(given.json)}},
      [&] { return run_ctl(given); },
      nullptr,
      std::string(kCtlHelp)};
}

}  // namespace nrs::tools
