#pragma once

#include <functional>

#include "server/src/base/connection.hpp"
#include "server/src/cluster/subscriptions.hpp"
#include "server/src/xroot/login.hpp"

namespace nrs::server {

/// What the xroot connections of one loop share, in a server or in a redirector.
struct XrootFrontend {
  /// Where the client of `stream` has reached this node.
  [[nodiscard]] io::Endpoint address_on(const io::Stream& stream) const {
    return advertised(io::local_endpoint(stream.fd()), public_name);
  }

  ConnectionSet& connections;
  AdmissionControl& admission;
  xroot::Role role{};
  /// See advertised().
  std::string public_name;
  /// Takes over a connection whose first bytes have shown it to be HTTP, or TLS around that.
  std::function<void(ClientHandover)> pass_to_http;
  std::chrono::system_clock::time_point started = std::chrono::system_clock::now();
};

inline Error no_such_session() { return {std::errc::no_such_file_or_directory, "no such session"}; }

/// What every connection of an xroot client needs: it cuts the input into requests, has the client
/// logged in, and ends without losing a reply.
class XrootConnection : public Connection {
 public:
  void drain() override;
  /// Answers a request with an error, and ends the connection.
  void refuse(xroot::StreamId id, const Error& why) {
    responses_.error(id, why);
    reject(why.message);
  }

 protected:
  XrootConnection(XrootFrontend& frontend, io::Socket socket, ConnectionSlot slot);

  /// Whether to take the request that `next` begins with.
  [[nodiscard]] virtual bool has_room(std::string_view next) const = 0;
  virtual void on_admitted() {}
  /// A new connection wants to be a further connection of a session.
  virtual Result<> bind(const xroot::RequestHeader& header);
  /// A client that has reconnected names the session that it had before.
  virtual void end_other_session(const xroot::RequestHeader& header);
  virtual void serve(const xroot::RequestHeader& header, std::string_view payload) = 0;
  /// Whether it will take the payload of this write as data. If not, that is skipped.
  [[nodiscard]] virtual bool takes_data() const { return false; }
  /// Data follows the request that was served last. The window is empty while there is no room.
  [[nodiscard]] virtual bool expects_data() const { return false; }
  virtual std::span<char> data_window() { return {}; }
  virtual void on_data(std::size_t /*count*/) {}
  /// At each step, after the input is taken.
  virtual void advance() {}
  [[nodiscard]] virtual bool has_answered_all() const = 0;
  /// At each step after the connection has closed. Returns true when it may be destroyed.
  virtual bool finish_pending() = 0;

  /// Whether the client would lose nothing with this connection.
  [[nodiscard]] virtual bool can_reconnect() const { return true; }

  /// The reply to a query for statistics.
  [[nodiscard]] std::string statistics(std::string_view role, std::string_view letters) const;

  /// For a connection that has been through its handshake, and needs no login.
  void skip_login();
  /// For input that cannot be followed.
  void reject(std::string_view why);

  // NOLINTBEGIN(*-non-private-member-variables-in-classes, readability-identifier-naming)

  ResponseWriter responses_;
  Admission admission_;
  XrootLogin login_{loop_, admission_, stream_, responses_, step_, [this] { begin_serving(); }};
  // NOLINTEND(*-non-private-member-variables-in-classes, readability-identifier-naming)

 private:
  enum class State : std::uint8_t { kHandshake, kLogin, kServing };

  void step() override;
  [[nodiscard]] bool expects_input() const;
  bool take_handshake();
  bool pass_to_http();
  bool take_request();
  bool take_data();
  bool can_take_more();
  void receive();
  void handle(const xroot::RequestHeader& header, std::string_view payload);
  void begin_serving();
  void follow_refusal();
  void end_session(const xroot::RequestHeader& header);

  XrootFrontend& frontend_;
  State state_ = State::kHandshake;

  bool input_ended_ = false;    // what is still in the input buffer does not count either
  std::size_t last_input_ = 0;  // while draining: how much more may be received

  io::ReceiveBuffer input_;
  std::size_t wanted_ = 0;  // the size of the request that is partly in the input buffer
  std::size_t to_skip_ = 0;
  bool receiving_in_place_ = false;
};

}  // namespace nrs::server
