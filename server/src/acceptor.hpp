#pragma once

#include <functional>

#include "io/src/loop.hpp"
#include "io/src/spare_descriptor.hpp"

namespace nrs::server {

/// Takes connections from a listening socket. Call it only on its loop.
class Acceptor : io::Pinned {
 public:
  Acceptor(io::Loop& loop, io::UniqueFd listener, std::function<void(io::UniqueFd)> on_connection);

  void start();
  /// New clients are refused from here on.
  void stop();

 private:
  void on_accepted(int result);
  void on_arrival();

  io::Loop& loop_;
  io::UniqueFd listener_;
  std::function<void(io::UniqueFd)> on_connection_;
  bool stopped_ = false;
  io::SpareDescriptor spare_;
  io::Operation arrival_{[this](int /*events*/) { on_arrival(); }};
  io::Operation accept_{[this](int result) { on_accepted(result); }};
  io::Timer retry_{[this] { start(); }};
};

}  // namespace nrs::server
