#include <algorithm>

#include <fmt/ranges.h>

#include "io/src/text.hpp"
#include "server/src/daemon/admin.hpp"
#include "server/src/qos/rule_set.hpp"
#include "tools/nrsd/arguments.hpp"
#include "tools/nrsd/daemon.hpp"
#include "tools/nrsd/monitoring/server_dashboard.hpp"
#include "tools/nrsd/monitoring/server_status.hpp"
#include "tools/nrsd/storage.hpp"

namespace nrs::tools {
namespace {

std::string what_is_served(const ServeConfig& config) {
  std::vector<std::string> parts = config.more_directories;
  parts.insert(parts.begin(), config.directory);
  parts.insert(parts.end(),
               {std::string(io::without_query(config.origin)), config.storage_library});
  std::erase(parts, "");
  return fmt::format("{}", fmt::join(parts, ", "));
}

struct ServeArguments : DaemonArguments<ServeConfig> {
  std::vector<std::string> directories;

  /// A reload leaves the directories alone: one of them may have failed.
  Result<ServeConfig> config(bool is_reload) {
    return load_config([&](ServeConfig& config) -> Result<> {
      if (!directories.empty()) {
        config.directory = directories.front();
        config.more_directories.assign(directories.begin() + 1, directories.end());
      }
      if (what_is_served(config).empty()) return fail(usage_error("DIR is required (see --help)"));
      Result<> valid = check_sockets(config, {config.listen}).and_then([&] {
        return server::check_options(config);
      });
      if (!valid || is_reload || !config.origin.empty() || !config.storage_library.empty()) {
        return valid;
      }
      return server::check_directories(config);
    });
  }
};

bool has_idle_shares(const server::Options& options) {
  const auto has_share = [](const ClassConfig& each) { return each.share != ClassConfig().share; };
  const auto makes_classes = [](const server::Rule& rule) {
    return rule.class_by != server::Rule::ClassBy::kNone;
  };
  return options.policy.name != "timeslice" &&
         (std::ranges::any_of(options.policy.classes, has_share) ||
          std::ranges::any_of(options.rules, makes_classes));
}

constexpr std::string_view kIdleShares =
    "the shares of the classes have no effect without --policy timeslice";

/// Applies reloads and the commands of nrs ctl to a running server, and keeps its current config.
class ServerController {
 public:
  ServerController(server::Server& server, ServeConfig config)
      : server_(server), config_(std::move(config)) {}

  Result<> reload(ServeConfig fresh) {
    return server_.reconfigure(fresh).map([&] {
      config_ = std::move(fresh);
      set_log_level(config_.log_level);
      log(Level::kInfo, "reloaded the access and scheduling settings; the policy is {}",
          config_.policy.name);
      if (has_idle_shares(config_)) log(Level::kWarning, kIdleShares);
    });
  }

  Result<Json> handle_command(const std::vector<std::string>& words) {
    const std::string& verb = words[0];
    if (verb == "status" || verb == "classes" || verb == "clients" || verb == "users") {
      return query_server(server_, verb);
    }
    if (verb == "policy" || verb == "shares") return change_scheduling(words);
    if (verb != "drain" && verb != "resume") {
      return fail(std::errc::not_supported, "{} is a server, and has no '{}'", server_.address(),
                  verb);
    }
    return server_.set_draining(verb == "drain").map([&] {
      Json answer{{"draining", verb == "drain"}};
      if (verb == "drain" && config_.managers.empty()) {
        answer["warning"] = "it has no manager, so only clients with another source will leave";
      }
      return answer;
    });
  }

 private:
  Result<Json> change_scheduling(const std::vector<std::string>& words) {
    const auto setting = std::ranges::find(
        serve_settings(), words[0] == "policy" ? "policy" : "class", &Setting<ServeConfig>::name);
    ServeConfig changed = config_;
    for (const std::string& word : std::span(words).subspan(1)) {
      const std::size_t known = changed.policy.classes.size();
      if (Result<> taken = setting->apply(changed, word); !taken) return fail(taken.error());
      // A mistyped name would otherwise become a class.
      if (const std::vector<ClassConfig>& classes = changed.policy.classes;
          classes.size() > known && classes.back().name != server::RuleSet::kDefaultClass) {
        return fail(std::errc::invalid_argument, "there is no class '{}'", classes.back().name);
      }
    }
    const Result<> applied = server::ServerAdmin::reschedule(server_, changed);
    if (!applied) return fail(applied.error());
    config_ = std::move(changed);
    log(Level::kInfo, "nrs ctl has set {}", fmt::join(words, " "));
    Json answer{{"policy", config_.policy.name}};
    if (has_idle_shares(config_)) answer["warning"] = kIdleShares;
    return answer;
  }

  server::Server& server_;
  ServeConfig config_;
};

Result<> serve(ServeArguments& arguments) {
  auto config = arguments.config(/*is_reload=*/false);
  if (!config) return fail(usage_error(config.error().message));
  Daemon daemon(*config, arguments.file);
  if (const Result<> loaded = load_storage(*config); !loaded) {
    return fail(as_usage_if_invalid(loaded.error()));
  }
  if (arguments.only_checks) {
    return server::check_directories(*config).map_error(as_usage_if_invalid);
  }

  auto server = server::Server::start(*config);
  if (!server) return fail(as_usage_if_invalid(server.error()));
  if (Result<> opened = daemon.open_control(server->address()); !opened) return opened;
  const auto status_server = daemon.start_status_server(server_dashboard(*server));
  if (!status_server) return fail(status_server.error());
  log(Level::kInfo, "serving {} on {} with {}", what_is_served(*config), server->address(),
      config->policy.name);
  if (has_idle_shares(*config)) log(Level::kWarning, kIdleShares);

  ServerController controller(*server, *config);
  daemon.run(
      [&] {
        return arguments.config(/*is_reload=*/true)
            .and_then(std::bind_front(&ServerController::reload, &controller));
      },
      std::bind_front(&ServerController::handle_command, &controller));
  // Clients may take that long to leave, and then again to collect their replies.
  daemon.limit_shutdown(2 * config->drain_timeout + std::chrono::seconds(5));
  return {};
}

}  // namespace

Command serve_command() {
  const auto arguments = std::make_shared<ServeArguments>();
  Command command{"serve",
                  "Serve directories to xroot and HTTP clients",
                  {{"DIR", Parameter::Kind::kValues, "", "The directories to serve, as one tree",
                    append_to(arguments->directories)}},
                  [arguments] { return serve(*arguments); }};
  arguments->add_parameters(command, serve_settings());
  return command;
}

}  // namespace nrs::tools
