#pragma once

#include <functional>

#include "server/src/access/admission.hpp"

namespace nrs::server {

/// What every connection of an xroot client needs: it cuts the input into requests, has the client
/// admitted, and ends without losing a reply. Whatever happens to it, step() runs once in that loop
/// turn.
class Conversation : public Guest {
 public:
  void drain() override;

 protected:
  Conversation(Venue& venue, io::Socket socket, OnEnded on_ended);

  /// Whether to take the request that `next` begins with.
  [[nodiscard]] virtual bool has_room(std::string_view next) const = 0;
  virtual void on_admitted() {}
  /// A newcomer wants to be a further connection of a session.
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
  virtual bool wind_up() = 0;

  /// Whether the client would lose nothing with this connection.
  [[nodiscard]] virtual bool can_reconnect() const { return true; }
  [[nodiscard]] bool is_draining() const { return draining_; }

  /// For a connection that has been through its handshake, and needs no login.
  void skip_admission();
  /// For input that cannot be followed.
  void reject(std::string_view why);

  // NOLINTBEGIN(*-non-private-member-variables-in-classes, readability-identifier-naming)
  io::Job step_{[this] { step(); }};
  io::Stream stream_;
  Replies replies_;
  Admission admission_;
  // NOLINTEND(*-non-private-member-variables-in-classes, readability-identifier-naming)

 private:
  enum class Stage : std::uint8_t { kHandshake, kAdmission, kServing };

  void step();
  [[nodiscard]] bool expects_input() const;
  bool take_handshake();
  bool pass_to_http();
  bool take_request();
  bool take_data();
  bool can_take_more();
  void receive();
  void handle(const xroot::RequestHeader& header, std::string_view payload);
  void follow_admission();
  void end_session(const xroot::RequestHeader& header);
  void close_when_delivered();
  void on_timeout();

  Venue& venue_;
  io::Loop& loop_ = venue_.loop;
  OnEnded on_ended_;
  io::Timer timeout_{[this] { on_timeout(); }};
  io::Timer linger_{[this] { loop_.defer(step_); }};

  Stage stage_ = Stage::kHandshake;
  bool draining_ = false;
  bool input_ended_ = false;    // what is still in the inbox does not count either
  std::size_t last_input_ = 0;  // while draining: how much more may be received

  io::Inbox inbox_;
  std::size_t wanted_ = 0;  // the size of the request that is partly in the inbox
  std::size_t to_skip_ = 0;
  bool receiving_in_place_ = false;
};

}  // namespace nrs::server
