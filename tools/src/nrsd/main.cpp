#include <algorithm>
#include <csignal>

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/nrsd/config_file.hpp"
#include "tools/src/nrsd/settings.hpp"

namespace nrs::tools {
namespace {

struct ServeArguments {
  std::string directory;
  std::string config_file;
  /// Applied after the file, which they override.
  std::vector<std::pair<const Setting*, std::string>> flags;
};

Result<server::Options> gather_options(const ServeArguments& arguments) {
  server::Options options;
  if (!arguments.config_file.empty()) {
    const Result<> applied = apply_config_file(arguments.config_file, options);
    if (!applied) return fail(applied.error());
  }
  for (const auto& [setting, value] : arguments.flags) {
    const Result<> applied = setting->apply(options, value);
    if (!applied) return fail_in(fmt::format("--{}", setting->name), applied.error());
  }
  if (!arguments.directory.empty()) options.directory = arguments.directory;
  if (options.directory.empty()) return fail(usage_error("DIR is required (see --help)"));
  return options;
}

// When standard error is slow, the oldest lines are dropped, so that no loop ever waits for it.
void log_in_background() {
  spdlog::init_thread_pool(/*q_size=*/1024, /*thread_count=*/1);
  spdlog::set_default_logger(spdlog::create_async_nb<spdlog::sinks::stderr_sink_mt>("nrsd"));
  spdlog::set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
}

void warn_of_idle_shares(const server::Options& options) {
  const bool has_shares = std::ranges::any_of(options.policy.classes, [](const ClassConfig& each) {
    return each.share != ClassConfig().share;
  });
  if (has_shares && options.policy.name != "timeslice") {
    spdlog::warn("the shares of the classes have no effect without --policy timeslice");
  }
}

void reload(const ServeArguments& arguments, server::Server& server) {
  const auto options = gather_options(arguments);
  const Result<> applied = options ? server.reconfigure(*options) : fail(options.error());
  if (applied) {
    spdlog::info("reloaded the scheduling settings; the policy is {}", options->policy.name);
    warn_of_idle_shares(*options);
  } else {
    spdlog::error("keeping the old settings: {}", io::printable(applied.error().message));
  }
}

Result<> serve(const ServeArguments& arguments) {
  const auto options = gather_options(arguments);
  if (!options) return fail(usage_error(options.error().message));

  const sigset_t awaited = signal_set({SIGTERM, SIGINT, SIGHUP});
  pthread_sigmask(SIG_BLOCK, &awaited, nullptr);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  raise_descriptor_limit();
  log_in_background();

  auto server = server::Server::start(*options);
  if (!server) return fail(as_usage_if_invalid(server.error()));
  spdlog::info("serving {} on {} with {}", io::printable(options->directory), server->address(),
               options->policy.name);
  warn_of_idle_shares(*options);

  int received = 0;
  while (sigwait(&awaited, &received) == 0 && received == SIGHUP) reload(arguments, *server);
  spdlog::info("finishing the requests in flight; a second signal ends the server at once");
  const sigset_t stop_signals = signal_set({SIGTERM, SIGINT});
  pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);
  server->stop();
  return {};
}

Command serve_command(ServeArguments& arguments) {
  Command command{
      "serve", "Serve a directory to xroot clients", {}, [&] { return serve(arguments); }};
  command.parameters = {
      {"DIR", Parameter::Kind::kValue, "", "The directory to serve, read-only",
       store_in(arguments.directory)},
      {"--config", Parameter::Kind::kValue, "FILE", "A TOML file of settings; flags override it",
       store_in(arguments.config_file)}};
  for (const Setting& setting : serve_settings()) {
    command.parameters.push_back({fmt::format("--{}", setting.name), setting.kind,
                                  std::string(setting.value_name), std::string(setting.help),
                                  [&](const std::string& value) {
                                    arguments.flags.emplace_back(&setting, value);
                                    return Result<>();
                                  }});
  }
  return command;
}

}  // namespace
}  // namespace nrs::tools

int main(int argc, char** argv) {
  nrs::tools::ServeArguments arguments;
  return nrs::tools::run_program("nrsd", "An xroot file server that schedules its disks.",
                                 {nrs::tools::serve_command(arguments)}, argc, argv);
}
