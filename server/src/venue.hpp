#pragma once

#include "io/src/buffer.hpp"
#include "server/src/access/census.hpp"
#include "server/src/access/gate.hpp"

namespace nrs::server {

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
};

}  // namespace nrs::server
