#pragma once

#include <string>
#include <string_view>

#include <nlohmann/json.hpp>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// A signed JSON Web Token (RFC 7519), with RS256 or ES256. A field of the wrong type makes a call
/// throw nlohmann::json::exception.
struct Jwt {
  /// Nothing in the result is to be trusted before verify().
  static Result<Jwt> parse(std::string_view text);

  /// `key_set` is a JSON Web Key Set (RFC 7517).
  [[nodiscard]] bool has_key_in(const nlohmann::json& key_set) const;
  [[nodiscard]] Result<> verify(const nlohmann::json& key_set) const;

  nlohmann::json header;
  nlohmann::json claims;
  std::string signed_text;
  std::string signature;
};

}  // namespace nrs::server
