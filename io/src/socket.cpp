#include "io/src/socket.hpp"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <array>
#include <chrono>
#include <cstring>
#include <memory>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::io {
namespace {

// A peer that takes none of our data, or answers no keep-alive, for this long is cut off.
constexpr std::chrono::milliseconds kPeerTimeout = std::chrono::minutes(10);
constexpr std::chrono::seconds kKeepAliveIdle = std::chrono::minutes(5);
// Data that has reached the kernel can no longer be overtaken, so little is allowed to wait there.
// Large cached reads also measured fastest with two full packets' worth.
constexpr int kMaxUnsentInKernel = 128 << 10;

void set_option(int socket, int level, int name, int value) {
  setsockopt(socket, level, name, &value, sizeof value);
}

Endpoint endpoint_of(int socket, int (*query)(int, sockaddr*, socklen_t*)) {
  Address address;
  return query(socket, address.get(), &address.size) == 0 ? to_endpoint(address) : Endpoint();
}

}  // namespace

Endpoint to_endpoint(const Address& address) {
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (getnameinfo(address.get(), address.size, host.data(), host.size(), port.data(), port.size(),
                  NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
    return {};
  }
  return without_ipv6_wrapping({host.data(), parse_number<std::uint16_t>(port.data()).value_or(0)});
}

Result<std::vector<Address>> resolve(const Endpoint& endpoint) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV;
  addrinfo* first = nullptr;
  const std::string port = std::to_string(endpoint.port);
  if (const int error = getaddrinfo(endpoint.host.c_str(), port.c_str(), &hints, &first)) {
    return fail(std::errc::host_unreachable, "cannot resolve {}: {}", endpoint.host,
                gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  std::vector<Address> addresses;
  for (const addrinfo* each = first; each != nullptr; each = each->ai_next) {
    Address& address = addresses.emplace_back();
    address.size = each->ai_addrlen;
    std::memcpy(&address.storage, each->ai_addr, each->ai_addrlen);
  }
  return addresses;
}

bool is_numeric(const Endpoint& endpoint) {
  in6_addr ignored{};
  return inet_pton(AF_INET, endpoint.host.c_str(), &ignored) == 1 ||
         inet_pton(AF_INET6, endpoint.host.c_str(), &ignored) == 1;
}

Result<UniqueFd> make_socket(const Address& address) {
  UniqueFd fd(socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd) return fail_errno("cannot make a socket");
  set_option(fd.get(), IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(fd.get(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, kMaxUnsentInKernel);
  set_option(fd.get(), IPPROTO_TCP, TCP_USER_TIMEOUT, kPeerTimeout.count());
  set_option(fd.get(), IPPROTO_TCP, TCP_KEEPIDLE, kKeepAliveIdle.count());
  set_option(fd.get(), SOL_SOCKET, SO_KEEPALIVE, 1);
  return fd;
}

Result<UniqueFd> listen_on(const Endpoint& endpoint) {
  const auto addresses = resolve(endpoint);
  if (!addresses) return fail(addresses.error());
  const Address& address = addresses->front();
  auto fd = make_socket(address);
  if (!fd) return fd;
  set_option(fd->get(), SOL_SOCKET, SO_REUSEADDR, 1);
  if (bind(fd->get(), address.get(), address.size) != 0 || listen(fd->get(), SOMAXCONN) != 0) {
    const int error = errno;
    return fail_errno("cannot listen on " + endpoint.to_string(), error);
  }
  return fd;
}

Endpoint local_endpoint(int socket) { return endpoint_of(socket, getsockname); }
Endpoint peer_endpoint(int socket) { return endpoint_of(socket, getpeername); }

}  // namespace nrs::io
