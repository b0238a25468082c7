#include "io/src/delivery.hpp"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace nrs::io {
namespace {

// Of tcpi_bytes_received in the kernel's tcp_info. The C library's struct ends before it.
constexpr std::size_t kBytesReceivedAt = 128;

template <class Value>
Value value_at(std::string_view bytes, std::size_t offset) {
  Value value{};
  if (offset + sizeof value <= bytes.size()) std::memcpy(&value, &bytes[offset], sizeof value);
  return value;
}

// Gives the port.
std::uint16_t copy_host(const Address& address, void* into) {
  if (address.storage.ss_family == AF_INET) {
    const auto& v4 = reinterpret_cast<const sockaddr_in&>(address.storage);
    std::memcpy(into, &v4.sin_addr, sizeof v4.sin_addr);
    return v4.sin_port;
  }
  const auto& v6 = reinterpret_cast<const sockaddr_in6&>(address.storage);
  std::memcpy(into, &v6.sin6_addr, sizeof v6.sin6_addr);
  return v6.sin6_port;
}

// Loopback and veth devices have no receive queue to name.
bool is_from_network_card(int socket) {
  unsigned queue = 0;
  socklen_t size = sizeof queue;
  return getsockopt(socket, SOL_SOCKET, SO_INCOMING_NAPI_ID, &queue, &size) == 0 && queue != 0;
}

}  // namespace

SocketDiagnostics::SocketDiagnostics()
    : netlink_(socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_SOCK_DIAG)) {}

// The kernel has queued its answer when the send returns.
std::optional<SocketDiagnostics::Input> SocketDiagnostics::input_of(const Address& own,
                                                                    const Address& peer) {
  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } request{};
  request.header = {sizeof request, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0};
  request.body.sdiag_family = static_cast<std::uint8_t>(own.storage.ss_family);
  request.body.sdiag_protocol = IPPROTO_TCP;
  request.body.idiag_ext = 1U << (INET_DIAG_INFO - 1U);
  inet_diag_sockid& id = request.body.id;
  id.idiag_sport = copy_host(own, id.idiag_src);
  id.idiag_dport = copy_host(peer, id.idiag_dst);
  std::ranges::fill(id.idiag_cookie, INET_DIAG_NOCOOKIE);
  if (send(netlink_.get(), &request, sizeof request, 0) < 0) return std::nullopt;

  std::array<char, 2048> room;  // NOLINT(*-member-init)
  const ssize_t size = recv(netlink_.get(), room.data(), room.size(), 0);
  const std::string_view answer(room.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  const auto found = value_at<inet_diag_msg>(answer, sizeof(nlmsghdr));
  // A listener on that port would be found too.
  if (value_at<nlmsghdr>(answer, 0).nlmsg_type != SOCK_DIAG_BY_FAMILY ||
      found.idiag_state == TCP_LISTEN) {
    return std::nullopt;
  }
  for (std::size_t at = sizeof(nlmsghdr) + sizeof found;;) {
    const auto attribute = value_at<nlattr>(answer, at);
    if (attribute.nla_len < sizeof attribute) return std::nullopt;
    if (attribute.nla_type == INET_DIAG_INFO) {
      const auto received =
          value_at<std::uint64_t>(answer, at + sizeof attribute + kBytesReceivedAt);
      return Input{received, found.idiag_rqueue};
    }
    at += (std::size_t{attribute.nla_len} + 3) / 4 * 4;
  }
}

DeliveryTracker::DeliveryTracker(const Stream& stream, SocketDiagnostics& sockets)
    : stream_(stream), sockets_(sockets) {
  if (getsockname(stream.fd(), own_address_.get(), &own_address_.size) != 0 ||
      getpeername(stream.fd(), peer_address_.get(), &peer_address_.size) != 0) {
    return;
  }
  if (sockets_.input_of(peer_address_, own_address_)) {
    peer_ = Peer::kLocal;
  } else if (is_from_network_card(stream.fd())) {
    peer_ = Peer::kRemote;
  }
}

bool DeliveryTracker::has_delivered(std::uint64_t bytes) {
  if (delivered_ >= bytes || stream_.bytes_sent() < bytes) return delivered_ >= bytes;
  if (int unacknowledged = 0; ioctl(stream_.fd(), SIOCOUTQ, &unacknowledged) == 0) {
    const std::uint64_t sent = stream_.bytes_sent();
    received_ =
        std::max(received_, sent - std::min(sent, static_cast<std::uint64_t>(unacknowledged)));
  }
  if (peer_ == Peer::kLocal) {
    query_local_peer(bytes);
  } else {
    delivered_ = received_;
  }
  return delivered_ >= bytes;
}

// Data may arrive between the two counts of one answer, so what was received is taken from before.
void DeliveryTracker::query_local_peer(std::uint64_t wanted) {
  for (int queries = 0; queries < 2 && delivered_ < wanted; ++queries) {
    const auto input = sockets_.input_of(peer_address_, own_address_);
    if (!input) return;
    delivered_ = received_ - std::min<std::uint64_t>(received_, input->unread);
    received_ = input->received;
    if (received_ < wanted + input->unread) return;
  }
}

}  // namespace nrs::io
