#pragma once

#include <sys/socket.h>

#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/endpoint.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {

struct Address {
  sockaddr_storage storage{};
  socklen_t size = sizeof(sockaddr_storage);

  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
};

/// By number.
Endpoint to_endpoint(const Address& address);

/// At least one address. This blocks for as long as the system's resolver takes.
Result<std::vector<Address>> resolve(const Endpoint& endpoint);

/// Whether the host is an address already, so that resolve() will not block.
bool is_numeric(const Endpoint& endpoint);

/// Whether a listener's own endpoint stands for every address of the host.
inline bool is_wildcard(const Endpoint& endpoint) {
  return endpoint.host == "0.0.0.0" || endpoint.host == "::";
}

inline bool is_loopback(const Endpoint& numeric) {
  return numeric.host.starts_with("127.") || numeric.host == "::1";
}

/// A non-blocking TCP socket of the family of `address`, with the options that we always want.
Result<UniqueFd> make_socket(const Address& address);

/// Listens on the first address of `endpoint`. Accepted sockets inherit make_socket()'s options.
Result<UniqueFd> listen_on(const Endpoint& endpoint);

/// The two ends of a socket, by number. The host is empty if the socket has lost its peer.
Endpoint local_endpoint(int socket);
Endpoint peer_endpoint(int socket);

}  // namespace nrs::io
