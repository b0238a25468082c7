#pragma once

#include <poll.h>

#include <array>
#include <atomic>
#include <thread>

#include "io/src/socket.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {

/// Relays one connection to a server, and can stop the replies at any byte.
class StallingRelay {
 public:
  explicit StallingRelay(const std::string& server)
      : server_(must(io::resolve(must(io::Endpoint::parse(server, 0)))).front()) {}

  [[nodiscard]] std::string address() const {
    return io::local_endpoint(listener_.get()).to_string();
  }
  /// So many more bytes may pass.
  void allow(std::size_t bytes) { allowed_ = bytes; }
  [[nodiscard]] bool is_holding() const { return allowed_ == 0; }

 private:
  static bool has_input(const io::UniqueFd& socket) {
    pollfd wanted{socket.get(), POLLIN, 0};
    return poll(&wanted, 1, 1) > 0;
  }

  static std::size_t pass(const io::UniqueFd& from, const io::UniqueFd& to, std::size_t most) {
    std::array<char, 64 << 10> bytes{};
    if (most == 0 || !has_input(from)) return 0;
    const ssize_t count = recv(from.get(), bytes.data(), std::min(most, bytes.size()), 0);
    if (count <= 0) return 0;
    send(to.get(), bytes.data(), static_cast<std::size_t>(count), MSG_NOSIGNAL);
    return static_cast<std::size_t>(count);
  }

  void relay(const std::stop_token& stop) {
    while (!stop.stop_requested() && !has_input(listener_)) {
    }
    const io::UniqueFd client(accept(listener_.get(), nullptr, nullptr));
    const io::UniqueFd server(socket(AF_INET, SOCK_STREAM, 0));
    if (connect(server.get(), server_.get(), server_.size) != 0) return;
    while (!stop.stop_requested()) {
      pass(client, server, SIZE_MAX);
      if (has_input(server)) allowed_ -= pass(server, client, allowed_);
    }
  }

  io::Address server_;
  io::UniqueFd listener_ = must(io::listen_on({"127.0.0.1", 0}));
  std::atomic<std::size_t> allowed_ = SIZE_MAX;
  std::jthread thread_{[this](const std::stop_token& stop) { relay(stop); }};
};

}  // namespace nrs::test
