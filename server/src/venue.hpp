#pragma once

#include "io/src/stream.hpp"
#include "server/src/access/census.hpp"
#include "server/src/access/gate.hpp"
#include "server/src/guest.hpp"

namespace nrs::server {

/// A connection whose first bytes have shown it to be HTTP, or TLS around that.
struct HttpArrival {
  io::Socket socket;
  std::string received;
  Census::Entry counted;
};

/// What the conversations on one loop share, in a server or in a redirector.
struct Venue {
  // A session id begins with the number of its venue, so that a bind can find it.
  void mark_as_own(xroot::SessionId& id) const {
    std::ranges::copy(xroot::pack(number), id.begin());
  }
  static std::size_t number_of(const xroot::SessionId& id) {
    return xroot::load<std::uint16_t>(id.data());
  }

  io::Loop& loop;
  io::BufferPool& buffers;
  Census& connections;
  std::shared_ptr<const Gate> gate;
  xroot::Role role{};
  io::Clock::duration drain_timeout{};
  std::uint16_t number = 0;
  std::function<void(HttpArrival, Guest::OnEnded)> take_http{};
  /// Counts a connection as its user's, or refuses it.
  std::function<Result<Census::Entry>(const Identity&)> count_user = [](const Identity&) {
    return Census::Entry();
  };
};

}  // namespace nrs::server
