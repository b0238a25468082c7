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
/// `url` with `name` added to its path. The query stays at the end.
std::string url_below(std::string_view url, std::string_view name);

/// Where one copy of a file may be found.
struct Location {
  ServerAddress server;
  std::string path;
};

/// Each server of `urls` once, with the first path given for it.
Result<std::vector<Location>> locations_of(std::span<const std::string> urls);

}  // namespace nrs::client
