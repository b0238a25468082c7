#include "client/src/api/settings.hpp"

#include <algorithm>
#include <array>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/tls.hpp"

namespace nrs::client {
namespace {

template <auto kField>
Result<> set_time(Options& options, std::string_view value) {
  const auto time = io::parse_duration(value);
  if (!time) return fail(time.error());
  options.*kField = *time;
  return check(options);
}

Result<> set_sources(Options& options, std::string_view value) {
  options.sources = io::parse_number<std::size_t>(value).value_or(0);
  return check(options);
}

Result<> set_profile(Options& options, std::string_view value) {
  if (value != "adaptive" && value != "cms") {
    return fail(std::errc::invalid_argument, "expected adaptive or cms, not '{}'", value);
  }
  options.profile = value == "cms" ? Profile::kCms : Profile::kAdaptive;
  return {};
}

Result<> set_page_crcs(Options& options, std::string_view value) {
  options.page_crcs = value == "true" || value == "1";
  if (options.page_crcs || value == "false" || value == "0") return {};
  return fail(std::errc::invalid_argument, "expected true or false, not '{}'", value);
}

Result<> set_authorities(Options& options, std::string_view value) {
  options.trusted_authorities = value;
  if (value.empty()) return fail(std::errc::invalid_argument, "expected a file or a directory");
  return io::TlsContext::for_client(options.trusted_authorities).map([](const io::TlsContext&) {});
}

Result<> set_token_hosts(Options& options, std::string_view value) {
  options.token_hosts = value;
  return check(options);
}

Result<> set_tag(Options& options, std::string_view value) {
  options.tag = value;
  return check(options);
}

constexpr auto kNamedOptions = std::to_array<NamedOption>({
    {"timeout", "TIME", "Give up on a server that is silent this long (60s)",
     set_time<&Options::timeout>, false},
    {"ca", "PATH", "For TLS: trust only this PEM file or hashed directory", set_authorities, false},
    {"token-hosts", "LIST", "For HTTPS: also show the token to these hosts when redirected there",
     set_token_hosts, false},
    {"deadline", "TIME", "Fail a read or an open that takes this long (30min)",
     set_time<&Options::deadline>},
    {"sources", "N", "Read a file from this many servers at once (2)", set_sources},
    {"profile", "NAME", "How to choose among servers: adaptive or cms (adaptive)", set_profile},
    {"page-crcs", "", "Check a CRC for each page that is read", set_page_crcs},
    {"tag", "TEXT", "Name this client in the logs and traces of servers", set_tag},
});

}  // namespace

std::span<const NamedOption> named_options() { return kNamedOptions; }

Result<> set_option(Options& options, std::string_view name, std::string_view value) {
  const auto* setting = std::ranges::find(kNamedOptions, name, &NamedOption::name);
  if (setting == kNamedOptions.end()) return fail(std::errc::invalid_argument, "no such setting");
  return setting->set(options, value);
}

Result<> check(const Options& options) {
  for (const auto& [name, time] :
       {std::pair("timeout", options.timeout), std::pair("deadline", options.deadline)}) {
    if (time <= std::chrono::seconds(0) || time > std::chrono::hours(24)) {
      return fail(std::errc::invalid_argument, "the {} must be above 0 and at most 24 h", name);
    }
  }
  if (options.tag.size() > 256) {
    return fail(std::errc::invalid_argument, "a tag can have 256 bytes at most");
  }
  if (options.login_name.size() > 8) {
    return fail(std::errc::invalid_argument, "a login name can have 8 bytes at most");
  }
  for (const std::string_view host : io::split(options.token_hosts, ", ")) {
    if (host.starts_with("*.") ? !io::is_host_name(host.substr(2))
                               : !io::Endpoint::parse(host, 0)) {
      return fail(std::errc::invalid_argument, "'{}' is not HOST, HOST:PORT or *.DOMAIN", host);
    }
  }
  if (options.sources < 1 || options.sources > Url::kMaxServers) {
    return fail(std::errc::invalid_argument, "the number of sources must be from 1 to {}",
                Url::kMaxServers);
  }
  return {};
}

}  // namespace nrs::client
