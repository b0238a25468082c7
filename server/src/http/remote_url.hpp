#pragma once

#include "io/src/endpoint.hpp"

namespace nrs::server {

/// An http:// or https:// URL on another server. libcurl parses it, so that what is checked here is
/// what libcurl will connect to. That library must be loaded.
struct RemoteUrl {
  /// It also takes dav:// and davs://, which are other names for the two.
  static Result<RemoteUrl> parse(std::string_view text);

  /// Where a redirect from here leads.
  [[nodiscard]] Result<RemoteUrl> follow(std::string_view location) const;
  [[nodiscard]] bool has_origin_of(const RemoteUrl& other) const {
    return is_encrypted == other.is_encrypted && server == other.server;
  }

  /// Its query may hold a credential.
  std::string text;
  /// The host is in lower case.
  io::Endpoint server;
  bool is_encrypted = false;
};

}  // namespace nrs::server
