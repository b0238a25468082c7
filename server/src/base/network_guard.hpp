#pragma once

#include <string>
#include <vector>

#include "io/src/socket.hpp"
#include "server/src/base/subnet.hpp"

namespace nrs::server {

/// Says which addresses the server may connect to when a client asks it to. Unless told otherwise,
/// those are the public ones. Of the networks that hold an address, the smallest decides.
class NetworkGuard {
 public:
  /// Among networks of one size, `denied` wins over `allowed`, and that over the defaults.
  static Result<NetworkGuard> create(const std::vector<std::string>& allowed,
                                     const std::vector<std::string>& denied);

  /// One that allows every address.
  static NetworkGuard open() { return {}; }

  /// An IPv6 address that stands for an IPv4 one, mapped or by NAT64, is judged as that.
  [[nodiscard]] bool allows(const io::Address& address) const;

 private:
  struct Entry {
    Subnet network;
    bool is_allowed = false;
  };

  NetworkGuard() = default;

  std::vector<Entry> entries_;  // the later of two equals wins
};

}  // namespace nrs::server
