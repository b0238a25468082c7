#pragma once

#include <poll.h>
#include <unistd.h>

#include <array>
#include <string>

#include "io/src/socket.hpp"
#include "tests/support/results.hpp"

namespace nrs::fuzz {

/// libFuzzer's alarm interrupts a wait now and then.
inline bool await_input(int fd, int milliseconds) {
  pollfd watched{fd, POLLIN, 0};
  return TEMP_FAILURE_RETRY(poll(&watched, 1, milliseconds)) > 0;
}

/// A connection that ends with a reset, so that millions of them use up no ports.
class Wire {
 public:
  explicit Wire(io::UniqueFd socket) : socket_(std::move(socket)) {
    const linger reset{1, 0};
    setsockopt(fd(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
  }

  static Wire to(const std::string& server) {
    const io::Address address =
        test::must(io::Endpoint::parse(server, 0).and_then(io::resolve)).front();
    Wire wire(io::UniqueFd(socket(AF_INET, SOCK_STREAM, 0)));
    if (TEMP_FAILURE_RETRY(connect(wire.fd(), address.get(), address.size)) != 0 &&
        errno != EISCONN) {
      throw std::system_error(errno, std::generic_category(), server);
    }
    return wire;
  }

  [[nodiscard]] int fd() const { return socket_.get(); }
  void send(std::string_view bytes) const {
    ::send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  }

  /// Empty at the end, or if nothing comes in time.
  [[nodiscard]] std::string receive(int milliseconds) const {
    if (!await_input(fd(), milliseconds)) return {};
    static std::array<char, 64 << 10> bytes;
    const ssize_t count = recv(fd(), bytes.data(), bytes.size(), MSG_DONTWAIT);
    return {bytes.data(), count > 0 ? static_cast<std::size_t>(count) : 0};
  }

  /// Says all, and takes the start of what comes back.
  void exchange(std::string_view bytes) const {
    send(bytes);
    shutdown(fd(), SHUT_WR);
    for (int i = 0; i < 256 && !receive(20).empty(); ++i) {
    }
  }

 private:
  io::UniqueFd socket_;
};

}  // namespace nrs::fuzz
