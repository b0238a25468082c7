#include "client/src/connection/url.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/wire.hpp"

namespace nrs::client {

Result<Url> Url::parse(std::string_view text) {
  if (text.size() > kMaxSize) {
    return fail(std::errc::invalid_argument, "the URL is longer than {} bytes", kMaxSize);
  }
  // The query stays out of messages, because it may hold a token.
  const auto refuse = [shown = io::without_query(text)](std::string_view why) {
    return fail(std::errc::invalid_argument, "bad URL '{}': {}", shown, why);
  };
  if (!has_our_scheme(text)) {
    return refuse("it must begin with root:// or roots://, as in root://host:1094//path");
  }
  Url url;
  url.needs_tls = has_tls_scheme(text);
  text.remove_prefix(text.find("//") + 2);
  const std::string_view authority = text.substr(0, text.find_first_of("/?"));

  for (const std::string_view each : io::split(authority, ",")) {
    const auto server = io::Endpoint::parse(each.substr(each.rfind('@') + 1), xroot::kDefaultPort);
    if (!server) return refuse(server.error().message);
    if (std::ranges::find(url.servers, *server) == url.servers.end()) {
      url.servers.push_back(*server);
    }
  }
  if (url.servers.empty()) return refuse("it names no server");
  if (url.servers.size() > kMaxServers) {
    return refuse(fmt::format("it names more than {} servers", kMaxServers));
  }
  text.remove_prefix(std::min(text.find_first_not_of('/', authority.size()), text.size()));
  url.path = fmt::format("/{}", text);
  return url;
}

std::string make_url(bool needs_tls, std::string_view address, std::string_view path) {
  return fmt::format("root{}://{}/{}", needs_tls ? "s" : "", address, path);
}

std::string url_below(std::string_view url, std::string_view name) {
  const std::string_view base = io::without_query(url);
  return fmt::format("{}{}{}{}", base, base.ends_with('/') ? "" : "/", name,
                     url.substr(base.size()));
}

Result<std::vector<Location>> locations_of(std::span<const std::string> urls) {
  std::vector<Location> locations;
  for (const std::string& text : urls) {
    const auto url = Url::parse(text);
    if (!url) return fail(url.error());
    // The stock client takes this to itself, so a server would send the whole archive.
    if (io::query_value(url->path, "xrdcl.unzip")) {
      return fail(std::errc::not_supported,
                  "xrdcl.unzip: nrs cannot read a member of a ZIP archive");
    }
    for (const io::Endpoint& endpoint : url->servers) {
      const ServerAddress server(endpoint, url->needs_tls);
      if (std::ranges::find(locations, server, &Location::server) != locations.end()) continue;
      if (locations.size() == Url::kMaxServers) {
        return fail(std::errc::invalid_argument, "the URLs name more than {} servers",
                    Url::kMaxServers);
      }
      locations.push_back({server, url->path});
    }
  }
  if (locations.empty()) return fail(std::errc::invalid_argument, "no URL is given");
  return locations;
}

}  // namespace nrs::client
