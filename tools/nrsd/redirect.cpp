#include <array>

#include "server/src/base/subnet.hpp"
#include "server/src/daemon/admin.hpp"
#include "tools/nrsd/arguments.hpp"
#include "tools/nrsd/daemon.hpp"
#include "tools/nrsd/redirector_dashboard.hpp"

namespace nrs::tools {
namespace {

using server::Redirector;

Result<> set_selection(RedirectConfig& config, std::string_view value) {
  return server::selection_rule(io::trim(value)).map([&](const auto& rule) {
    config.selection = rule;
  });
}

Result<> set_fuzz(RedirectConfig& config, std::string_view value) {
  const auto number = io::parse_number<unsigned>(io::trim(value));
  if (!number) return expected("a whole number", value);
  config.fuzz = *number;
  return {};
}

constexpr auto kOne = Parameter::Kind::kValue;
constexpr auto kMany = Parameter::Kind::kRepeatedValue;

constexpr auto kRedirectSettings = with_access_settings(std::to_array<Setting<RedirectConfig>>({
    {"listen", kOne, "HOST:PORT", "Where clients connect (127.0.0.1:1094)",
     set_checked<&RedirectConfig::listen, parse_address>},
    {"cms-listen", kOne, "HOST:PORT", "Where members subscribe (127.0.0.1:1213)",
     set_checked<&RedirectConfig::cms_listen, parse_address>},
    {"allow", kMany, "NETWORK", "Who may subscribe; may be repeated (loopback)",
     set_checked<&RedirectConfig::allow, server::Subnet::parse>},
    {"manager", kMany, "HOST:PORT", "Be a supervisor below this manager; may be repeated",
     set_checked<&RedirectConfig::managers, parse_address>},
    {"redirector", kOne, "HOST:PORT", "Where clients reach a stock manager above",
     set_checked<&RedirectConfig::redirector, parse_address>},
    {"selection", kOne, "RULE", "two-pass, weighted, original or best-seen (two-pass)",
     set_selection},
    {"fuzz", kOne, "N", "Loads within this of the best count as equal (15)", set_fuzz},
    {"max-load", kOne, "N", "A member with this load gets no clients (80)",
     set_field<&RedirectConfig::max_load>},
    {"interval", kOne, "TIME", "How often the counts of turns start again (10min)",
     set_field<&RedirectConfig::interval>},
    {"lookup-delay", kOne, "TIME", "How long members have to claim a file (5s)",
     set_field<&RedirectConfig::lookup_delay>},
    {"startup", kOne, "TIME", "How long members have to join before a file can be missing (15s)",
     set_field<&RedirectConfig::startup>},
    {"shared-filesystem", Parameter::Kind::kSwitch, "", "All members export the same file system",
     set_field<&RedirectConfig::shared_filesystem>},
    {"max-members", kOne, "N", "Further servers are sent to a supervisor (64)",
     set_field<&RedirectConfig::max_members>},
}));

Result<Json> explain_choice(const Redirector& redirector, const std::string& path) {
  const auto members = redirector.explain(path);
  if (!members) return fail(members.error());
  Json answer{{"members", members_json(*members)}, {"chosen", nullptr}};
  for (std::size_t i = 0; i < members->size(); ++i) {
    answer["members"][i]["reason"] = (*members)[i].reason;
    if ((*members)[i].is_chosen) answer["chosen"] = (*members)[i].address;
  }
  return answer;
}

Result<Json> handle_redirector_command(const Redirector& redirector,
                                       const std::vector<std::string>& words) {
  if (words[0] == "status") return redirector_status(redirector);
  if (words[0] == "members") return Json{{"members", members_json(redirector.members())}};
  if (words[0] == "why" && words.size() == 2) return explain_choice(redirector, words[1]);
  return fail(std::errc::not_supported, "{} is a redirector, and has no '{}'", redirector.address(),
              words[0]);
}

Result<> redirect(DaemonArguments<RedirectConfig>& arguments) {
  const auto check = [](const RedirectConfig& config) {
    return check_sockets(config, {config.listen, config.cms_listen}).and_then([&] {
      return server::check_options(config);
    });
  };
  const auto config = arguments.load_config(check);
  if (!config) return fail(usage_error(config.error().message));
  if (arguments.only_checks) return {};

  Daemon daemon(*config, arguments.file);
  auto redirector = Redirector::start(*config);
  if (!redirector) return fail(as_usage_if_invalid(redirector.error()));
  if (Result<> opened = daemon.open_control(redirector->address()); !opened) return opened;
  const auto status_server = daemon.start_status_server(redirector_dashboard(*redirector));
  if (!status_server) return fail(status_server.error());
  log(Level::kInfo, "redirecting on {} with members on {}", redirector->address(),
      redirector->cms_address());
  const auto reload = [&]() -> Result<> {
    const auto fresh = arguments.load_config(check);
    if (!fresh) return fail(fresh.error());
    return redirector->reconfigure(*fresh).map([&] {
      set_log_level(fresh->log_level);
      log(Level::kInfo, "reloaded the access and selection settings");
    });
  };
  daemon.run(reload,
             [&](const auto& words) { return handle_redirector_command(*redirector, words); });
  return {};
}

}  // namespace

std::span<const Setting<RedirectConfig>> redirect_settings() { return kRedirectSettings; }

Command redirect_command() {
  const auto arguments = std::make_shared<DaemonArguments<RedirectConfig>>();
  Command command{
      "redirect", "Manage a pool of servers, and send clients to them", {}, [arguments] {
        return redirect(*arguments);
      }};
  arguments->add_parameters(command, redirect_settings());
  return command;
}

}  // namespace nrs::tools
