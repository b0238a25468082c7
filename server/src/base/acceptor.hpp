#pragma once

#include <functional>

#include "io/src/loop.hpp"
#include "io/src/spare_descriptor.hpp"

namespace nrs::server {

/// A connection's place in the count of its Acceptor. It is held until the connection has ended, on
/// whichever loop and in whichever protocol that is.
using ConnectionSlot = std::shared_ptr<void>;

/// Takes connections from a listening socket, up to a limit. Call it only on its loop.
class Acceptor : io::NonMovable {
 public:
  using OnConnection = std::function<void(io::UniqueFd, ConnectionSlot)>;

  /// After stop(), `on_all_ended` runs on the thread that frees the last slot.
  Acceptor(io::Loop& loop, io::UniqueFd listener, std::size_t max_connections,
           OnConnection on_connection, std::function<void()> on_all_ended);

  [[nodiscard]] std::size_t connections() const {
    return static_cast<std::size_t>(slot_.use_count() - 1);
  }

  void start();
  /// New clients are refused from here on.
  void stop();

 private:
  void on_accepted(int result);
  void on_arrival();
  void hand_on(io::UniqueFd socket);

  io::Loop& loop_;
  io::UniqueFd listener_;
  std::size_t max_connections_;
  OnConnection on_connection_;
  ConnectionSlot slot_;  // null once it has stopped

  io::SpareDescriptor spare_;
  io::Operation arrival_{[this](int /*events*/) { on_arrival(); }};
  io::Operation accept_{[this](int result) { on_accepted(result); }};
  io::Timer retry_{[this] { start(); }};
};

}  // namespace nrs::server
