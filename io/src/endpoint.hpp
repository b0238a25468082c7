#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::io {

struct Endpoint {
  std::string host;  ///< a name or an address; IPv6 without brackets
  std::uint16_t port = 0;

  /// Reads `host`, `host:port`, `[ipv6]` or `[ipv6]:port`.
  static Result<Endpoint> parse(std::string_view text, std::uint16_t default_port);

  /// IPv6 in brackets.
  [[nodiscard]] std::string host_in_url() const;
  [[nodiscard]] std::string to_string() const;
  bool operator==(const Endpoint&) const = default;
};

/// Letters, digits, dots and hyphens, and not too many.
bool is_host_name(std::string_view text);

/// Stock programs write the IPv4 address a.b.c.d as [::a.b.c.d] or [::ffff:a.b.c.d].
Endpoint without_ipv6_wrapping(Endpoint endpoint);

}  // namespace nrs::io
