#pragma once

#include "io/src/text_file.hpp"
#include "tools/admin/config_file.hpp"
#include "tools/common/config/error_location.hpp"
#include "tools/nrsd/access_settings.hpp"

namespace nrs::tools {

/// What the command line has said.
template <class Config>
struct DaemonArguments {
  /// It may also complete the config.
  using Check = std::function<Result<>(Config&)>;

  std::string config_path;
  bool only_checks = false;
  std::span<const Setting<Config>> known_settings;
  /// Applied after the file, which they override.
  std::vector<std::pair<const Setting<Config>*, std::string>> flags;
  /// As load_config() has last accepted it.
  toml::table file;

  void add_parameters(Command& command, std::span<const Setting<Config>> settings) {
    known_settings = settings;
    command.parameters.push_back({"--config", Parameter::Kind::kValue, "FILE",
                                  "A TOML file of settings; flags override it",
                                  store_in(config_path)});
    command.parameters.push_back({"--check", Parameter::Kind::kSwitch, "",
                                  "Only check the settings, and exit", store_in(only_checks)});
    for (const Setting<Config>& setting : settings) {
      command.parameters.push_back({fmt::format("--{}", setting.name), setting.kind,
                                    std::string(setting.value_name), std::string(setting.help),
                                    [this, &setting](const std::string& value) {
                                      flags.emplace_back(&setting, value);
                                      return Result<>();
                                    }});
    }
  }

  /// Reads the files afresh.
  Result<Config> load_config(const Check& check) {
    const auto text = config_path.empty() ? Result<std::string>() : io::read_text_file(config_path);
    if (!text) return fail(text.error());
    auto root = parse_toml(*text, config_path);
    if (!root) return fail(root.error());
    Result<Config> config = combine(*root);
    if (!config) return config;

    const auto complete = [&](Config& candidate) {
      return load_access(candidate, candidate.access).and_then([&] { return check(candidate); });
    };
    if (const Result<> valid = complete(*config); !valid) {
      return fail(
          locate_config_error(valid.error(), *text, config_path, [&](const toml::table& rest) {
            return combine(rest).and_then([&](Config candidate) { return complete(candidate); });
          }));
    }
    file = std::move(*root);
    return config;
  }

 private:
  [[nodiscard]] Result<Config> combine(const toml::table& root) const {
    Config config;
    if (Result<> applied = apply_config(root, config_path, config, known_settings); !applied) {
      return fail(applied.error());
    }
    for (const auto& [setting, value] : flags) {
      const Result<> applied = setting->apply(config, value);
      if (!applied) return fail_in(fmt::format("--{}", setting->name), applied.error());
    }
    return config;
  }
};

}  // namespace nrs::tools
