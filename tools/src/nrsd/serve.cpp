#include <algorithm>

#include <spdlog/spdlog.h>

#include "io/src/text.hpp"
#include "tools/src/nrsd/daemon.hpp"
#include "tools/src/nrsd/storage.hpp"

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

  [[nodiscard]] Result<ServeConfig> config() const {
    Result<ServeConfig> config = gather();
    if (!config) return config;
    if (!directories.empty()) {
      config->directory = directories.front();
      config->more_directories.assign(directories.begin() + 1, directories.end());
    }
    if (what_is_served(*config).empty()) return fail(usage_error("DIR is required (see --help)"));
    return config;
  }
};

void warn_of_idle_shares(const server::Options& options) {
  const bool has_shares = std::ranges::any_of(options.policy.classes, [](const ClassConfig& each) {
    return each.share != ClassConfig().share;
  });
  if (has_shares && options.policy.name != "timeslice") {
    spdlog::warn("the shares of the classes have no effect without --policy timeslice");
  }
}

Result<> reload_server(const ServeArguments& arguments, server::Server& server) {
  const auto config = arguments.config();
  if (!config) return fail(config.error());
  return server.reconfigure(*config).map([&] {
    spdlog::info("reloaded the access and scheduling settings; the policy is {}",
                 config->policy.name);
    warn_of_idle_shares(*config);
  });
}

Result<Json> steer_server(server::Server& server, const std::vector<std::string>& words) {
  if (words[0] != "drain" && words[0] != "resume") {
    return fail(std::errc::not_supported, "{} is a server, and has no '{}'", server.address(),
                words[0]);
  }
  const bool draining = words[0] == "drain";
  return server.set_draining(draining).map([&] { return Json{{"draining", draining}}; });
}

Result<> serve(const ServeArguments& arguments) {
  auto config = arguments.config();
  if (!config) return fail(usage_error(config.error().message));
  Daemon daemon;
  if (const Result<> loaded = load_storage(*config); !loaded) {
    return fail(as_usage_if_invalid(loaded.error()));
  }
  auto server = server::Server::start(*config);
  if (!server) return fail(as_usage_if_invalid(server.error()));
  if (Result<> opened = daemon.open_control(config->control, server->address()); !opened) {
    return opened;
  }
  spdlog::info("serving {} on {} with {}", io::printable(what_is_served(*config)),
               server->address(), config->policy.name);
  warn_of_idle_shares(*config);
  daemon.run([&] { return reload_server(arguments, *server); },
             [&](const auto& words) { return steer_server(*server, words); });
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
