#pragma once

#include "io/src/endpoint.hpp"

namespace nrs::client {

/// A server, and how it may be reached. It is never made from an Endpoint alone, so that a redirect
/// cannot lose the need for TLS.
struct ServerAddress : io::Endpoint {
  ServerAddress(io::Endpoint endpoint, bool only_by_tls, bool by_http = false)
      : io::Endpoint(std::move(endpoint)), needs_tls(only_by_tls), is_http(by_http) {}

  /// Another that this one has named.
  [[nodiscard]] ServerAddress referring_to(io::Endpoint other) const {
    return {io::without_ipv6_wrapping(std::move(other)), needs_tls};
  }
  /// HOST:PORT, with the scheme before it if that is HTTP's.
  [[nodiscard]] std::string name() const {
    if (!is_http) return to_string();
    return (needs_tls ? "https://" : "http://") + to_string();
  }
  bool operator==(const ServerAddress&) const = default;

  bool needs_tls;
  bool is_http;
};

}  // namespace nrs::client
