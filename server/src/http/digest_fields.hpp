#pragma once

#include "io/src/http/digest.hpp"
#include "io/src/http/response.hpp"

namespace nrs::server {

/// The checksums that a request's fields state for its body.
Result<std::vector<http::Digest>> stated_digests(const http::Request& request);

/// The checksums that a request asks for.
class WantedDigests {
 public:
  explicit WantedDigests(const http::Request& request);

  /// Each once.
  [[nodiscard]] std::vector<std::string> types() const;
  /// Adds the fields that want `digest`, which is that of the whole file.
  void add_to(http::ResponseHead& head, const http::Digest& digest, bool is_whole_body) const;

 private:
  std::optional<std::string> legacy_;  // RFC 3230
  std::optional<std::string> representation_;
  std::optional<std::string> content_;
};

}  // namespace nrs::server
