#include <algorithm>

#include <fmt/ranges.h>

#include "io/src/text.hpp"
#include "server/src/daemon/admin.hpp"
#include "tools/admin/scheduling_commands.hpp"
#include "tools/admin/server_dashboard.hpp"
#include "tools/nrsd/arguments.hpp"
#include "tools/nrsd/daemon.hpp"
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

ManagedServer managed(server::Server& server) {
  using server::ServerAdmin;
  return {"nrsd", server.address(), std::bind_front(ServerAdmin::report, std::cref(server)),
          std::bind_front(ServerAdmin::reschedule, std::ref(server)), lost_log_lines};
}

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
      warn_of_idle_shares(config_);
    });
  }

  Result<Json> handle_command(const std::vector<std::string>& words) {
    const std::string& verb = words[0];
    if (auto answer = answer_scheduling_command(managed(server_), config_, words)) return *answer;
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
  const auto status_server = daemon.start_status_server(server_dashboard(managed(*server)));
  if (!status_server) return fail(status_server.error());
  log(Level::kInfo, "serving {} on {} with {}", what_is_served(*config), server->address(),
      config->policy.name);
  warn_of_idle_shares(*config);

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
