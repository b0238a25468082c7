#pragma once

#include <memory>
#include <optional>

#include "client/src/connection/multiplexer.hpp"
#include "client/src/connection/server_address.hpp"
#include "io/src/dialer.hpp"
#include "io/src/task.hpp"
#include "io/src/xroot/login.hpp"

namespace nrs::client {

class ConnectionPool;

/// A logged-in session with one server, shared by all files there. Once it fails it stays failed.
class Connection : public std::enable_shared_from_this<Connection>, io::NonMovable {
 public:
  /// The longest reply that ask() takes, unless told otherwise.
  static constexpr std::size_t kMaxReply = 64 << 10;

  struct Reply {
    std::string body;
    std::optional<std::string> redirect;
  };

  /// What one vector read may ask for.
  struct Limits {
    std::size_t elements = xroot::Element::kMaxCount;
    std::size_t element_size = xroot::Element::kMaxLength;
  };

  Connection(ConnectionPool& connections, ServerAddress server);

  io::Detached establish();
  /// Waits for the login.
  io::Task<Result<>> ready();

  /// These need a connection that has been ready. See Multiplexer::call().
  void call(xroot::Request request, ReplyReceiver& receiver, OnReply done);
  /// Ignores the answer.
  void post(xroot::Request request);
  io::Task<Result<Reply>> ask(const xroot::Request& request, std::size_t limit = kMaxReply);
  io::Task<Limits> limits();
  /// See Multiplexer::reclaim().
  bool reclaim(const ReplyReceiver& receiver, std::function<void()> on_released);

  /// "draining" or "overloaded", if the server has said that it is.
  [[nodiscard]] std::string_view condition() const {
    return multiplexer_ ? std::string_view(multiplexer_->condition()) : "";
  }
  /// Hands what the server has traced so far to Options::on_trace.
  io::Task<Result<>> fetch_trace();
  [[nodiscard]] bool is_traced() const { return is_traced_; }

  /// Whether the server has kept us waiting for longer than `time`, with no sign of life.
  [[nodiscard]] bool is_silent_for(io::Clock::duration time) const;
  void close(const Error& why);
  /// Once it has been ready.
  [[nodiscard]] bool is_redirector() const { return flags_.is_redirector(); }
  [[nodiscard]] bool is_encrypted() const { return is_encrypted_; }
  /// Once limits() has answered.
  [[nodiscard]] bool is_nrsd() const { return is_nrsd_; }
  [[nodiscard]] bool has_pages() const { return flags_.has(xroot::ServerFlags::kHasPages); }
  [[nodiscard]] const ServerAddress& server() const { return server_; }

 private:
  static constexpr std::size_t kMaxMethods = 16;

  io::Task<Result<Reply>> ask_once(const xroot::Request& request, std::size_t limit);
  void begin_monitoring();
  io::Task<Result<>> try_address();
  void on_socket_ended(const Error& why);
  io::Detached fetch_trace_in_background();
  void end(const Error& why);

  // connection_login.cpp
  io::Task<Result<>> log_in();
  io::Task<Result<>> negotiate_protocol(bool wants_tls);
  Result<> start_tls();
  io::Task<Result<>> authenticate(std::string method);

  ConnectionPool& connections_;
  ServerAddress server_;
  io::Clock::time_point created_ = io::Clock::now();
  bool logged_in_ = false;
  bool has_replied_ = false;
  bool is_encrypted_ = false;
  bool is_nrsd_ = false;
  bool is_traced_ = false;
  std::size_t calls_made_ = 0;
  xroot::ServerFlags flags_;
  std::optional<std::string> token_;  // the last that was tried, if the server takes them
  std::string token_error_;
  std::optional<Limits> limits_;
  std::optional<Error> failure_;
  io::AsyncCondition changed_;

  io::Dialer dialer_;
  std::unique_ptr<Multiplexer> multiplexer_;
};

}  // namespace nrs::client
