// What nrsd serve and nrsd redirect share.
#pragma once

#include "io/src/fail.hpp"
#include "tools/src/control.hpp"
#include "tools/src/nrsd/access_settings.hpp"
#include "tools/src/nrsd/config_file.hpp"

namespace nrs::tools {

/// What the command line has said.
template <class Config>
struct DaemonArguments {
  std::string config_file;
  /// Applied after the file, which they override.
  std::vector<std::pair<const Setting<Config>*, std::string>> flags;

  void add_parameters(Command& command, std::span<const Setting<Config>> settings) {
    command.parameters.push_back({"--config", Parameter::Kind::kValue, "FILE",
                                  "A TOML file of settings; flags override it",
                                  store_in(config_file)});
    for (const Setting<Config>& setting : settings) {
      command.parameters.push_back({fmt::format("--{}", setting.name), setting.kind,
                                    std::string(setting.value_name), std::string(setting.help),
                                    [this, &setting](const std::string& value) {
                                      flags.emplace_back(&setting, value);
                                      return Result<>();
                                    }});
    }
  }

  [[nodiscard]] Result<Config> gather() const {
    Config config;
    if (!config_file.empty()) {
      if (Result<> applied = apply_config_file(config_file, config); !applied) {
        return fail(applied.error());
      }
    }
    for (const auto& [setting, value] : flags) {
      const Result<> applied = setting->apply(config, value);
      if (!applied) return fail_in(fmt::format("--{}", setting->name), applied.error());
    }
    return load_access(config, config.access).map([&] { return config; });
  }
};

/// The main thread of a daemon. Make it before any other thread.
class Daemon {
 public:
  Daemon();

  /// A path that the operator has given must work. If the usual one does not, that is only logged.
  Result<> open_control(const std::string& path, const std::string& address);
  /// Returns at the first SIGTERM or SIGINT; a second one then ends the process. SIGHUP reloads.
  void run(const std::function<Result<>()>& reload, const ControlSocket::Handler& handler);

 private:
  io::UniqueFd signals_;
  ControlSocket control_;
};

Command serve_command();
Command redirect_command();

}  // namespace nrs::tools
