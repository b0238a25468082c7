#include "client/src/connection/url.hpp"

#include <algorithm>
#include <cctype>
#include <utility>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/wire.hpp"

namespace nrs::client {
namespace {

// The query stays out of messages, because it may hold a token.
Failure bad_url(std::string_view text, std::string_view why) {
  return fail(std::errc::invalid_argument, "bad URL '{}': {}", io::without_query(text), why);
}

Result<> check_url_size(std::string_view text) {
  if (text.size() <= Url::kMaxSize) return {};
  return fail(std::errc::invalid_argument, "the URL is longer than {} bytes", Url::kMaxSize);
}

Result<std::vector<io::Endpoint>> parse_servers(std::string_view authority, std::uint16_t port) {
  std::vector<io::Endpoint> servers;
  for (const std::string_view each : io::split(authority, ",")) {
    const auto server = io::Endpoint::parse(each.substr(each.rfind('@') + 1), port);
    if (!server) return fail(server.error());
    if (std::ranges::find(servers, *server) == servers.end()) servers.push_back(*server);
  }
  if (servers.empty()) return fail_invalid("it names no server");
  if (servers.size() > Url::kMaxServers) {
    return fail(std::errc::invalid_argument, "it names more than {} servers", Url::kMaxServers);
  }
  return servers;
}

// Control characters, spaces and what is not ASCII are always escaped.
std::string percent_escaped(std::string_view text, std::string_view others) {
  std::string escaped;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    const bool is_plain = byte > ' ' && byte < 0x7f && others.find(c) == std::string_view::npos;
    escaped += is_plain ? std::string(1, c) : fmt::format("%{:02X}", byte);
  }
  return escaped;
}

bool starts_with_scheme(std::string_view text) {
  std::size_t end = 0;
  while (end < text.size() && std::isalnum(static_cast<unsigned char>(text[end])) != 0) ++end;
  return end > 0 && text.substr(end).starts_with("://");
}

Result<std::vector<Location>> parse_any_url(std::string_view text) {
  if (has_http_scheme(text)) return parse_http_url(text);
  if (!Url::has_our_scheme(text) && text.size() <= Url::kMaxSize) {
    return bad_url(text, "it must begin with root://, roots://, http:// or https://");
  }
  const auto url = Url::parse(text);
  if (!url) return fail(url.error());
  std::vector<Location> locations;
  for (const io::Endpoint& server : url->servers) {
    locations.push_back({{server, url->needs_tls}, url->path});
  }
  return locations;
}

}  // namespace

Result<Url> Url::parse(std::string_view text) {
  if (const Result<> fits = check_url_size(text); !fits) return fail(fits.error());
  if (!has_our_scheme(text)) {
    return bad_url(text, "it must begin with root:// or roots://, as in root://host:1094//path");
  }
  std::string_view rest = text.substr(text.find("//") + 2);
  const std::string_view authority = rest.substr(0, rest.find_first_of("/?"));
  auto servers = parse_servers(authority, xroot::kDefaultPort);
  if (!servers) return bad_url(text, servers.error().message);
  rest.remove_prefix(std::min(rest.find_first_not_of('/', authority.size()), rest.size()));
  return Url{std::move(*servers), fmt::format("/{}", rest), has_tls_scheme(text)};
}

bool has_http_scheme(std::string_view text) {
  const std::string start = io::lower_case(text.substr(0, sizeof "https://"));
  return start.starts_with("http://") || start.starts_with("https://");
}

Result<std::vector<Location>> parse_http_url(std::string_view text) {
  if (const Result<> fits = check_url_size(text); !fits) return fail(fits.error());
  if (!has_http_scheme(text)) return bad_url(text, "it must begin with http:// or https://");
  const bool has_tls = text[4] != ':';
  std::string_view rest = text.substr(text.find("//") + 2);
  rest = rest.substr(0, rest.find('#'));
  const std::string_view authority = rest.substr(0, rest.find_first_of("/?"));
  if (authority.find('@') != std::string_view::npos) {
    return fail_invalid("an HTTP URL cannot have a user name or a password");
  }
  const auto servers = parse_servers(io::lower_case(authority), has_tls ? 443 : 80);
  if (!servers) return bad_url(text, servers.error().message);
  rest.remove_prefix(authority.size());
  const std::string path = (rest.starts_with('/') ? "" : "/") + percent_escaped(rest, "\"<>\\`");
  std::vector<Location> locations;
  for (const io::Endpoint& server : *servers) locations.push_back({{server, has_tls, true}, path});
  return locations;
}

std::string make_url(bool needs_tls, std::string_view address, std::string_view path) {
  return fmt::format("root{}://{}/{}", needs_tls ? "s" : "", address, path);
}

std::vector<std::string> split_urls(std::string_view list) {
  std::vector<std::string> urls;
  for (std::size_t comma = 0; (comma = list.find(',', comma + 1)) != std::string_view::npos;) {
    if (!starts_with_scheme(list.substr(comma + 1))) continue;
    urls.emplace_back(list.substr(0, comma));
    list.remove_prefix(std::exchange(comma, 0) + 1);
  }
  urls.emplace_back(list);
  return urls;
}

std::string url_below(std::string_view list, std::string_view name) {
  std::string below;
  for (const std::string_view url : split_urls(list)) {
    const std::string_view base = io::without_query(url);
    below +=
        fmt::format("{}{}{}{}{}", below.empty() ? "" : ",", base, base.ends_with('/') ? "" : "/",
                    has_http_scheme(url) ? percent_escaped(name, "%#?") : std::string(name),
                    url.substr(base.size()));
  }
  return below;
}

std::string plain_path_of(std::string_view url) {
  const Location first = parse_any_url(url).value().front();
  const std::string path(io::without_query(first.path));
  return first.server.is_http ? io::percent_decoded(path).value_or(path) : path;
}

Result<std::vector<Location>> locations_of(std::span<const std::string> urls) {
  std::vector<Location> locations;
  for (const std::string& url : urls) {
    auto more = parse_any_url(url);
    if (!more) return more;
    // The stock client takes this to itself, so a server would send the whole archive.
    if (io::query_value(more->front().path, "xrdcl.unzip")) {
      return fail(std::errc::not_supported,
                  "xrdcl.unzip: nrs cannot read a member of a ZIP archive");
    }
    for (const Location& location : *more) {
      const auto is_same = [&](const Location& known) {
        return location.server.is_http ? known == location : known.server == location.server;
      };
      if (std::ranges::none_of(locations, is_same)) locations.push_back(location);
    }
    if (locations.size() > Url::kMaxServers) {
      return fail(std::errc::invalid_argument, "the URLs name more than {} servers",
                  Url::kMaxServers);
    }
  }
  if (locations.empty()) return fail(std::errc::invalid_argument, "no URL is given");
  return locations;
}

Result<> check_urls(std::span<const std::string> urls) {
  for (const std::string& url : urls) {
    if (const auto parsed = parse_any_url(url); !parsed) return fail(parsed.error());
  }
  return {};
}

bool has_http(std::span<const Location> locations) {
  return std::ranges::any_of(locations, [](const Location& each) { return each.server.is_http; });
}

Error too_many_redirects() {
  return {std::errc::too_many_symbolic_link_levels,
          fmt::format("more than {} redirects", kMaxRedirects)};
}

Error http_is_read_only() {
  return {std::errc::not_supported,
          "over HTTP, nrs can only read files; use root:// to list, locate or change them"};
}

}  // namespace nrs::client
