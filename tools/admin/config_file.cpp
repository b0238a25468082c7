#include "tools/admin/config_file.hpp"

#include <filesystem>
#include <set>

#include <fmt/ranges.h>

#include "server/src/base/log.hpp"

namespace nrs::tools {
namespace {

// The paths in a file are relative to it.
void resolve_relative_path(const std::string& file, std::string& path) {
  if (!path.empty()) path = std::filesystem::path(file).parent_path() / path;
}

template <class Config>
void resolve_relative_paths(const std::string& file, Config& config) {
  std::string* authdb = config.authdb_file ? &*config.authdb_file : nullptr;
  for (std::string* path : {&config.access.tls_certificate, &config.access.tls_key, authdb,
                            &config.issuer_ca, &config.control}) {
    if (path != nullptr) resolve_relative_path(file, *path);
  }
}

constexpr std::string_view kReloadedKeys =
    "policy device class limit epoch strict quantum deadline-slack estimator early-reply "
    "max-queued rule log-level tls-certificate tls-key require-tls auth issuer audience authdb "
    "max-client-connections max-client-files login-timeout allow selection fuzz max-load interval "
    "lookup-delay startup max-members latency fair-by user-limit max-user-connections "
    "max-user-files directory-device issuer-ca shared-filesystem tpc tpc-allow tpc-deny "
    "tpc-forward-credentials tpc-ca tpc-max-transfers tpc-max-user-transfers tpc-timeout "
    "tpc-stall-timeout";

std::set<std::string> keys_that_need_a_restart(const toml::table& then, const toml::table& now) {
  std::set<std::string> keys;
  for (const auto& [one, other] : {std::pair(&then, &now), std::pair(&now, &then)}) {
    for (const auto& [key, value] : *one) {
      const toml::node* counterpart = other->get(key);
      const bool is_same = counterpart != nullptr && value.visit([&](const auto& typed) {
        const auto* same_kind = counterpart->as<std::remove_cvref_t<decltype(typed)>>();
        return same_kind != nullptr && typed == *same_kind;
      });
      if (!is_same) keys.emplace(key.str());
    }
  }
  for (const std::string_view key : io::split(kReloadedKeys, " ")) keys.erase(std::string(key));
  return keys;
}

class ServeConfigParser {
 public:
  ServeConfigParser(const std::string& path, ServeConfig& options,
                    std::span<const Setting<ServeConfig>> settings)
      : path_(path), options_(options), settings_(settings) {}

  Result<> apply(const toml::table& root) {
    for (const auto& [key, node] : root) {
      Result<> applied;
      if (key == "class" && node.is_table()) {
        applied = apply_classes(*node.as_table());
      } else if (key == "rule") {
        applied = apply_rules(node);
      } else if (key == "directory") {
        applied = located(
            node, key,
            apply_value(node, Parameter::Kind::kRepeatedValue, [&](const std::string& text) {
              (options_.directory.empty() ? options_.directory
                                          : options_.more_directories.emplace_back()) =
                  std::filesystem::path(path_).parent_path() / text;
              return Result<>();
            }));
      } else {
        applied =
            located(node, key, apply_key(settings_, options_, key, node, {"directory", "rule"}));
      }
      if (!applied) return applied;
    }
    if (!options_.storage_library.empty()) {
      options_.storage_library =
          std::filesystem::absolute(path_).parent_path() / options_.storage_library;
    }
    for (const auto& [directory, profile] : std::exchange(options_.directory_devices, {})) {
      options_.directory_devices[std::filesystem::path(path_).parent_path() / directory] = profile;
    }
    return {};
  }

 private:
  Result<> apply_classes(const toml::table& classes) {
    for (const auto& [name, body] : classes) {
      const std::string full_name = fmt::format("class.{}", name.str());
      const auto config = find_class(options_, name);
      if (!config) return located(body, full_name, fail(config.error()));
      ClassSettings entry{options_, **config};
      if (Result<> applied = apply_table(class_keys(), entry, full_name, body); !applied) {
        return applied;
      }
    }
    return {};
  }

  Result<> apply_rules(const toml::node& rules) {
    if (!rules.is_array()) return located(rules, "rule", fail_invalid("expected [[rule]]"));
    for (const toml::node& body : *rules.as_array()) {
      Result<> applied = apply_table(rule_keys(), options_.rules.emplace_back(), "rule", body);
      if (!applied) return applied;
    }
    return {};
  }

  const std::string& path_;
  ServeConfig& options_;
  std::span<const Setting<ServeConfig>> settings_;
};

}  // namespace

Result<> apply_config(const toml::table& root, const std::string& path, ServeConfig& config,
                      std::span<const Setting<ServeConfig>> settings) {
  return ServeConfigParser(path, config, settings).apply(root).map([&] {
    resolve_relative_paths(path, config);
    resolve_relative_path(path, config.tpc.authorities);
  });
}

Result<> apply_config(const toml::table& root, const std::string& path, RedirectConfig& config,
                      std::span<const Setting<RedirectConfig>> settings) {
  for (const auto& [key, node] : root) {
    Result<> applied = located(node, key, apply_key(settings, config, key, node));
    if (!applied) return applied;
  }
  resolve_relative_paths(path, config);
  return {};
}

Json reload_answer(const toml::table& at_start, const toml::table& now) {
  const std::set<std::string> keys = keys_that_need_a_restart(at_start, now);
  if (!keys.empty()) {
    server::log(server::Level::kWarning, "only a restart changes {}", fmt::join(keys, ", "));
  }
  return Json{{"needs_restart", keys}};
}

}  // namespace nrs::tools
