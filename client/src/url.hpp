#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/src/peer.hpp"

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

/// Where one copy of a file may be found.
struct Location {
  Peer server;
  std::string path;
};

/// Each server of `urls` once, with the first path given for it.
Result<std::vector<Location>> locations_of(std::span<const std::string> urls);

}  // namespace nrs::client
