#pragma once

#include <nrs/server/server.hpp>

#include "server/src/base/network_guard.hpp"
#include "server/src/http/remote_url.hpp"

namespace nrs::server {

/// Where third-party copies may connect, and where their credentials may go.
class TpcPolicy {
 public:
  /// Fails if the options are at fault, or if they are enabled and libcurl is missing. May block.
  static Result<> check(const TpcOptions& options);
  static Result<TpcPolicy> create(const TpcOptions& options);

  [[nodiscard]] const NetworkGuard& guard() const { return guard_; }
  /// Whether the credentials that a client has given for `given` may follow a redirect to `next`.
  [[nodiscard]] bool forwards_credentials(const RemoteUrl& given, const RemoteUrl& next) const;

 private:
  struct Forwarding {
    std::string from;
    std::string to;
  };

  explicit TpcPolicy(NetworkGuard guard) : guard_(std::move(guard)) {}

  NetworkGuard guard_;
  std::vector<Forwarding> forwardings_;
};

}  // namespace nrs::server
