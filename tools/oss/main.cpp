// The entry point of libXrdOssNrs.so, and what an operator sees of it: the config file, the log,
// nrs ctl and the status page.

#include <poll.h>

#include <cstdlib>

#include <XrdSys/XrdSysError.hh>
#include <XrdVersion.hh>

#include "io/src/control_socket.hpp"
#include "io/src/text_file.hpp"
#include "io/src/thread.hpp"
#include "server/src/base/log.hpp"
#include "server/src/plugin/oss_wrapper.hpp"
#include "tools/admin/config_file.hpp"
#include "tools/admin/scheduling_commands.hpp"
#include "tools/admin/server_dashboard.hpp"
#include "tools/common/config/error_location.hpp"

namespace nrs::tools {
namespace {

using server::BlockingIo;
using server::Level;
using server::log;

XrdSysError* xrootd_log = nullptr;
std::atomic<Level> least_level = Level::kInfo;

void set_least_level(std::string_view name) {
  const Level otherwise = name == "warning" ? Level::kWarning : Level::kInfo;
  least_level = name == "error" ? Level::kError : otherwise;
}

std::string variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): XRootD is still starting
  return value != nullptr ? value : "";
}

struct PluginConfig {
  ServeConfig settings;
  toml::table file;
};

/// An empty `path` gives the defaults.
Result<PluginConfig> load_plugin_config(const std::string& path) {
  const auto text = path.empty() ? Result<std::string>() : io::read_text_file(path);
  if (!text) return fail(text.error());
  auto root = parse_toml(*text, path);
  if (!root) return fail(root.error());
  std::vector known(scheduling_settings().begin(), scheduling_settings().end());
  std::ranges::copy(daemon_settings<ServeConfig>(), std::back_inserter(known));
  const auto check = [](const ServeConfig& config) -> Result<> {
    if (!config.directory.empty()) return fail_invalid("XRootD's own config says what is served");
    return BlockingIo::check(config);
  };
  ServeConfig config;
  if (const Result<> applied = apply_config(*root, path, config, known); !applied) {
    return fail(applied.error());
  }
  if (const Result<> valid = check(config); !valid) {
    return fail(locate_config_error(valid.error(), *text, path, [&](const toml::table& rest) {
      ServeConfig candidate;
      return apply_config(rest, path, candidate, known).and_then([&] { return check(candidate); });
    }));
  }
  return PluginConfig{std::move(config), std::move(*root)};
}

/// Answers nrs ctl on a thread of its own, and runs the status page, until the process ends.
class PluginController : io::NonMovable {
 public:
  PluginController(std::string path, PluginConfig config, BlockingIo& io)
      : path_(std::move(path)),
        config_(std::move(config.settings)),
        file_at_start_(std::move(config.file)),
        server_{"xrootd", "0.0.0.0:" + variable("XRDPORT"),
                std::bind_front(&BlockingIo::report, &io),
                std::bind_front(&BlockingIo::reconfigure, &io), server::suppressed_log_lines} {}

  Result<> start() {
    if (const Result<> listening = control_.listen(config_.control, server_.address); !listening) {
      if (!config_.control.empty()) return fail_in("control", listening.error());
      log(Level::kWarning, "nrs ctl cannot reach this daemon: {}", listening.error().message);
    }
    if (!config_.http.empty()) {
      auto started = http::StatusServer::start(config_.http, server_dashboard(server_));
      if (!started) return fail_in("http", started.error());
      status_server_ = std::move(*started);
      log(Level::kInfo, "the status page is at http://{}/", status_server_->address());
    }
    log(Level::kInfo, "scheduling with {}", config_.policy.name);
    warn_of_idle_shares(config_);
    if (control_.fd() >= 0) io::start_thread("nrs-control", [this] { serve(); }).detach();
    return {};
  }

 private:
  [[noreturn]] void serve() {
    for (;;) {
      pollfd watched{control_.fd(), POLLIN, 0};
      if (poll(&watched, 1, -1) > 0) {
        control_.serve_one(std::bind_front(&PluginController::answer, this));
      }
    }
  }

  Result<Json> answer(const std::vector<std::string>& words) {
    if (words[0] == "reload") return reload();
    if (auto answer = answer_scheduling_command(server_, config_, words)) return *answer;
    return fail(std::errc::not_supported, "this is XRootD, and has no '{}'", words[0]);
  }

  Result<Json> reload() {
    Result<PluginConfig> fresh = load_plugin_config(path_);
    const Result<> applied =
        fresh.and_then([&](const PluginConfig& each) { return server_.reschedule(each.settings); });
    if (!applied) {
      log(Level::kError, "keeping the old settings: {}", applied.error().message);
      return fail(applied.error());
    }
    config_ = std::move(fresh->settings);
    set_least_level(config_.log_level);
    log(Level::kInfo, "reloaded the scheduling settings; the policy is {}", config_.policy.name);
    warn_of_idle_shares(config_);
    return reload_answer(file_at_start_, fresh->file);
  }

  std::string path_;
  ServeConfig config_;
  toml::table file_at_start_;
  ManagedServer server_;
  io::ControlSocket control_;
  std::unique_ptr<http::StatusServer> status_server_;
};

PluginController* controller = nullptr;

Result<XrdOss*> start_plugin(XrdOss& beneath, std::string_view parameters) {
  // cmsd and the tools for mass storage read the same config, and serve no client.
  if (const std::string program = variable("XRDPROG");
      program == "cmsd" || program.starts_with("frm")) {
    return &beneath;
  }
  if (controller != nullptr) return fail_invalid("the plug-in is loaded twice");
  const std::string path(io::trim(parameters));
  Result<PluginConfig> config = load_plugin_config(path);
  if (!config) return fail(config.error());
  set_least_level(config->settings.log_level);
  const Result<BlockingIo*> io = BlockingIo::start(config->settings);
  if (!io) return fail(io.error());
  controller = new PluginController(path.empty() ? path : std::filesystem::absolute(path).string(),
                                    std::move(*config), **io);
  return controller->start().map([&] { return server::wrap_storage(beneath, **io); });
}

}  // namespace
}  // namespace nrs::tools

namespace nrs::server {

bool is_logged(Level level) { return level >= tools::least_level; }

void emit_log_line(Level level, const std::string& line) {
  constexpr std::array kNames{"info", "warning", "error"};
  tools::xrootd_log->Emsg(kNames[static_cast<std::size_t>(level)], line.c_str());
}

}  // namespace nrs::server

// NOLINTBEGIN(readability-identifier-naming): XRootD looks for these names
extern "C" XrdOss* XrdOssAddStorageSystem2(XrdOss* beneath, XrdSysLogger* logger,
                                           const char* /*xrootd_config*/, const char* parameters,
                                           XrdOucEnv* /*env*/) {
  using namespace nrs;
  tools::xrootd_log = new XrdSysError(logger, "nrs_");
  const Result<XrdOss*> wrapped = without_exceptions(
      [&] { return tools::start_plugin(*beneath, parameters != nullptr ? parameters : ""); });
  if (!wrapped) server::log(server::Level::kError, "{}", wrapped.error().message);
  return wrapped.value_or(nullptr);
}

XrdVERSIONINFO(XrdOssAddStorageSystem2, nrs);
// NOLINTEND(readability-identifier-naming)
