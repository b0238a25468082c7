// Spliced pages reach the network by reference. Until the peer has its own copy of them, a change
// to their file changes what it receives. These classes tell when it has that copy.
#pragma once

#include <cstdint>
#include <optional>

#include "io/src/socket.hpp"
#include "io/src/stream.hpp"

namespace nrs::io {

/// Looks at the TCP sockets of this network namespace, as `ss` does. For one thread.
class SocketDiagnostics {
 public:
  struct Input {
    std::uint64_t received = 0;
    std::uint32_t unread = 0;  ///< measured a moment before `received`
  };

  SocketDiagnostics();

  /// Nothing if there is no such connection here, or the kernel does not say. It does not block.
  std::optional<Input> input_of(const Address& own, const Address& peer);

 private:
  UniqueFd netlink_;
};

/// Follows the bytes of one stream.
class DeliveryTracker {
 public:
  enum class Peer : std::uint8_t {
    kLocal,    ///< it has a copy of what it has read
    kRemote,   ///< behind a network card: it has a copy of what it has acknowledged
    kUnknown,  ///< perhaps in another container on this host, where neither can be relied on
  };

  DeliveryTracker(const Stream& stream, SocketDiagnostics& sockets);

  [[nodiscard]] Peer peer() const { return peer_; }
  /// Whether the peer has a copy of the stream's first `bytes`.
  bool has_delivered(std::uint64_t bytes);

 private:
  void query_local_peer(std::uint64_t wanted);

  const Stream& stream_;
  SocketDiagnostics& sockets_;
  Address own_address_;
  Address peer_address_;
  Peer peer_ = Peer::kUnknown;
  std::uint64_t received_ = 0;
  std::uint64_t delivered_ = 0;
};

}  // namespace nrs::io
