#include "tools/src/nrs/ctl.hpp"

#include <algorithm>
#include <map>

#include <fmt/ranges.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/control.hpp"
#include "tools/src/units.hpp"

namespace nrs::tools {
namespace {

constexpr std::string_view kCtlHelp = R"(For a redirector:
  members    Its members, with their loads and the clients sent to each
  why PATH   Where a reader of PATH would be sent, and why
For a server in a pool:
  drain      Send its clients to other servers, and take no new ones
  resume     Take clients again)";

Result<std::string> find_daemon(const std::string& at) {
  if (at.find('/') != std::string::npos) return at;
  if (!at.empty()) return control_folder() / (at + std::string(kControlSuffix));
  std::map<std::string, std::string> running;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(control_folder(), ignored)) {
    if (is_listening(entry.path())) running[entry.path().stem()] = entry.path();
  }
  if (running.size() == 1) return running.begin()->second;
  if (running.empty()) {
    return fail(std::errc::no_such_process, "no nrsd has a socket in {}; name one with --at",
                control_folder().string());
  }
  std::string names;
  for (const auto& [name, path] : running) names += fmt::format(" {}", name);
  return fail(usage_error(fmt::format("several nrsd are running; give --at one of{}", names)));
}

std::string members_table(const Json& members) {
  constexpr std::string_view kRow = "{:{}}  {:10}  {:10}  {:>4}  {:>10}  {:>9}  {:>9}\n";
  std::size_t width = 6;
  for (const Json& each : members) width = std::max(width, each.value("address", "").size());
  std::string text =
      fmt::format(kRow, "member", width, "role", "state", "load", "free", "reads", "writes");
  for (const Json& each : members) {
    text += fmt::format(kRow, each.value("address", ""), width, each.value("role", ""),
                        each.value("state", ""), each.value("load", 0),
                        format_size(each.value("free_bytes", 0.0)), each.value("reads", 0UL),
                        each.value("writes", 0UL));
  }
  return text;
}

std::string reasons(const Json& answer) {
  std::string text = answer["chosen"].is_null()
                         ? "no member can take a reader now\n"
                         : fmt::format("a reader would go to {}\n", answer.value("chosen", ""));
  for (const Json& each : answer["members"]) {
    text += fmt::format("  {}  load {:3}  {}\n", each.value("address", ""), each.value("load", 0),
                        each.value("reason", ""));
  }
  return text;
}

Result<> run_ctl(const CtlArguments& given) {
  static const std::map<std::string, std::size_t> kOperands{
      {"members", 0}, {"why", 1}, {"drain", 0}, {"resume", 0}};
  const std::string& verb = given.words.front();
  if (!kOperands.contains(verb) || kOperands.at(verb) != given.words.size() - 1) {
    return fail(usage_error(
        fmt::format("'{}' is not a command (see --help)", fmt::join(given.words, " "))));
  }
  const auto answer = find_daemon(given.at).and_then(
      [&](const std::string& path) { return ask_daemon(path, given.words); });
  if (!answer) return fail(answer.error());
  std::string text;
  if (given.json) {
    text = answer->dump(2) + '\n';
  } else if (verb == "members") {
    text = members_table(answer->at("members"));
  } else if (verb == "why") {
    text = reasons(*answer);
  }
  return write_all(STDOUT_FILENO, text, "standard output");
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
