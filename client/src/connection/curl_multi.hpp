#pragma once

#include <curl/curl.h>

#include <functional>
#include <memory>

#include "io/src/task.hpp"

namespace nrs::client {

/// Runs libcurl's transfers on a loop, and keeps their connections. Their sockets are in an epoll
/// set of their own, so libcurl may close one at any time, with no operation of the loop to cancel.
class CurlMulti : io::NonMovable {
 public:
  static constexpr long kMaxIdleConnections = 256;

  /// Is called outside of libcurl, so it may remove any transfer.
  using OnEnd = std::function<void(CURLcode)>;

  static Result<std::unique_ptr<CurlMulti>> create(io::Loop& loop);
  /// close() must have finished, and no transfer may be left.
  ~CurlMulti();

  /// The transfer and `on_end` must last until remove().
  void add(CURL* transfer, const OnEnd& on_end);
  /// Not from a callback of libcurl.
  void remove(CURL* transfer);

  /// No transfer gets any further.
  void close(std::function<void()> on_closed);
  [[nodiscard]] bool is_running() const { return ready_.pending() || !on_closed_; }

 private:
  CurlMulti(io::Loop& loop, io::UniqueFd epoll, CURLM* handle);

  static int watch_socket(CURL* transfer, curl_socket_t socket, int what, void* self, void* data);
  static int set_timer(CURLM* handle, long milliseconds, void* self);
  void on_ready();
  void act(curl_socket_t socket, int events);

  io::Loop& loop_;
  io::UniqueFd epoll_;
  CURLM* handle_;
  std::function<void()> on_closed_;
  io::Operation ready_{[this](int /*events*/) { on_ready(); }};
  io::Timer timer_{[this] { act(CURL_SOCKET_TIMEOUT, 0); }};
};

}  // namespace nrs::client
