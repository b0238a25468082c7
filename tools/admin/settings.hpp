#pragma once

#include <span>
#include <string_view>

#include <nrs/server/redirector.hpp>
#include <nrs/server/server.hpp>

#include "tools/common/config/values.hpp"

namespace nrs::tools {

/// Authentication methods, issuers and the authdb file, as text. load_access() loads them.
struct AuthSettings {
  std::vector<std::string> auth;
  std::vector<std::string> issuers;
  std::vector<std::string> audiences;
  std::string issuer_ca;
  std::optional<std::string> authdb_file;
};

/// What is for the program rather than the library.
struct DaemonSettings {
  std::string control;
  std::string http;
  std::string log_level = "info";
};

struct ServeConfig : server::Options, AuthSettings, DaemonSettings {
  std::string origin;
  std::string storage_library;
  std::string storage_argument;
};

struct RedirectConfig : server::RedirectorOptions, AuthSettings, DaemonSettings {};

/// One thing that an operator can set: the flag `--name`, and the key `name` in the config file.
template <class Config>
struct Setting {
  std::string_view name;
  Parameter::Kind kind;
  std::string_view value_name;
  std::string_view help;
  Result<> (*apply)(Config& config, std::string_view value);
};

struct ClassSettings {
  server::Options& options;
  ClassConfig& config;
};

Result<> check_log_level(std::string_view name);

template <class Config>
constexpr auto daemon_settings() {
  using enum Parameter::Kind;
  return std::to_array<Setting<Config>>({
      {"control", kValue, "PATH", "The socket for nrs ctl", set_field<&Config::control>},
      {"http", kValue, "HOST:PORT", "Serve a status page, /metrics and /healthz there",
       set_checked<&Config::http, parse_address_with_port>},
      {"log-level", kValue, "LEVEL", "error, warning or info (info)",
       set_checked<&Config::log_level, check_log_level>},
  });
}

/// Those that nrsd serve shares with the XRootD plug-in.
std::span<const Setting<ServeConfig>> scheduling_settings();
std::span<const TableKey<ClassSettings>> class_keys();
std::span<const TableKey<server::Rule>> rule_keys();

/// The entry of `name` in the list of classes, added if there is none.
Result<ClassConfig*> find_class(server::Options& options, std::string_view name);

}  // namespace nrs::tools
