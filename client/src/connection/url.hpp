#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/src/connection/server_address.hpp"

namespace nrs::client {

/// `root[s]://[user@]host[:port][,host[:port]]...//path[?query]`. As with stock clients, the path
/// is taken as written: there are no %-escapes.
struct Url {
  static constexpr std::size_t kMaxServers = 16;
  static constexpr std::size_t kMaxSize = 16 << 10;

  std::vector<io::Endpoint> servers;
  std::string path;  ///< absolute, with its query
  bool needs_tls = false;

  static bool has_tls_scheme(std::string_view text) {
    return text.starts_with("roots://") || text.starts_with("xroots://");
  }
  static bool has_our_scheme(std::string_view text) {
    return text.starts_with("root://") || text.starts_with("xroot://") || has_tls_scheme(text);
  }
  static Result<Url> parse(std::string_view text);
};

/// Tells a URL of any scheme from a local path.
inline bool is_url(std::string_view text) { return text.find("://") != std::string_view::npos; }
std::string make_url(bool needs_tls, std::string_view address, std::string_view path);
bool has_http_scheme(std::string_view text);
/// The URLs of a list, which is cut at each comma that a scheme and `://` follow.
std::vector<std::string> split_urls(std::string_view list);
/// Each URL of a list with `name` added to its path. The query stays at the end.
std::string url_below(std::string_view list, std::string_view name);
/// The path of a valid URL, without its query and with any %-escapes decoded.
std::string plain_path_of(std::string_view url);

/// Where one copy of a file may be found.
struct Location {
  ServerAddress server;
  std::string path;

  [[nodiscard]] std::string url() const {
    return server.is_http ? server.name() + path
                          : make_url(server.needs_tls, server.to_string(), path);
  }
  bool operator==(const Location&) const = default;
};

/// `http[s]://host[:port][,host[:port]].../path[?query]`. The bytes that a request cannot carry are
/// escaped, and a fragment is dropped.
Result<std::vector<Location>> parse_http_url(std::string_view text);

/// The URLs may be of any scheme, and none is a list. An xroot server counts once, with its first
/// path.
Result<std::vector<Location>> locations_of(std::span<const std::string> urls);
inline Result<std::vector<Location>> locations_of(std::string_view list) {
  return locations_of(split_urls(list));
}
/// Whether each URL is well formed.
Result<> check_urls(std::span<const std::string> urls);
bool has_http(std::span<const Location> locations);

constexpr int kMaxRedirects = 16;
Error too_many_redirects();
/// For anything but a read, a stat or a checksum.
Error http_is_read_only();

}  // namespace nrs::client
