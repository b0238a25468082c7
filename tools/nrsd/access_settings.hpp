// The settings that nrsd serve and nrsd redirect share.
#pragma once

#include <array>

#include "tools/admin/settings.hpp"
#include "tools/nrsd/logging.hpp"

namespace nrs::tools {

std::span<const Setting<ServeConfig>> serve_settings();
std::span<const Setting<RedirectConfig>> redirect_settings();

Result<> check_method_name(std::string_view name);
Result<server::Issuer> parse_issuer(std::string_view text);

/// Fills in the methods and the authdb from what `names` says. It reads the file.
Result<> load_access(const AuthSettings& names, server::AccessOptions& access);

template <auto kField, class Config>
Result<> set_access(Config& config, std::string_view value) {
  return set(config.access.*kField, value);
}

template <class Config>
constexpr auto access_settings() {
  using server::AccessOptions;
  using enum Parameter::Kind;
  return std::to_array<Setting<Config>>({
      {"tls-certificate", kValue, "FILE", "Offer TLS, with this PEM chain",
       set_access<&AccessOptions::tls_certificate>},
      {"tls-key", kValue, "FILE", "The key of that certificate",
       set_access<&AccessOptions::tls_key>},
      {"require-tls", kSwitch, "", "Refuse clients that do not use TLS",
       set_access<&AccessOptions::require_tls>},
      {"public-name", kValue, "HOST[:PORT]", "In a pool: where clients are sent (the address)",
       set_field<&Config::public_name>},
      {"auth", kRepeatedValue, "METHOD", "token, unix (unverified) or host; may be repeated",
       set_checked<&Config::auth, check_method_name>},
      {"issuer", kRepeatedValue, "URL[=PATH]", "Accept its tokens, for PATH (/); may be repeated",
       set_checked<&Config::issuers, parse_issuer>},
      {"issuer-ca", kValue, "PATH", "Trust only this PEM file or hashed directory for their keys",
       set_field<&Config::issuer_ca>},
      {"audience", kRepeatedValue, "NAME", "What tokens must be meant for; may be repeated",
       set_field<&Config::audiences>},
      {"authdb", kValue, "FILE", "Deny whatever this file does not allow",
       set_field<&Config::authdb_file>},
      {"max-client-connections", kValue, "N", "For each address (1024, but none for loopback)",
       set_access<&AccessOptions::max_client_connections>},
      {"login-timeout", kValue, "TIME", "How long a client has to log in (30s)",
       set_access<&AccessOptions::login_timeout>},
  });
}

/// `own`, and then those above and those of any daemon.
template <class Config, std::size_t kCount>
constexpr auto with_access_settings(const std::array<Setting<Config>, kCount>& own) {
  constexpr auto kAccess = access_settings<Config>();
  constexpr auto kDaemon = daemon_settings<Config>();
  std::array<Setting<Config>, kCount + kAccess.size() + kDaemon.size()> all{};
  std::ranges::copy(kDaemon,
                    std::ranges::copy(kAccess, std::ranges::copy(own, all.begin()).out).out);
  return all;
}

}  // namespace nrs::tools
