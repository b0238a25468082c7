#pragma once

#include <functional>

#include "io/src/inbox.hpp"
#include "server/src/commands.hpp"
#include "server/src/reads.hpp"

namespace nrs::server {

/// One client's connection: it cuts the input into requests, logs the client in, and hands the rest
/// to Reads and Commands. Whatever happens to the connection, step() runs once in that loop turn.
class Session : public io::Link<>, io::Pinned {
 public:
  /// `on_ended` runs when nothing refers to the session any more, and must destroy it.
  Session(Context& context, io::UniqueFd socket, std::function<void(Session&)> on_ended);

  /// The context has a new rulebook.
  void on_reconfigured() { reads_.on_reconfigured(); }

  /// Takes no input beyond what has reached the socket, and ends once the client has its replies or
  /// the drain timeout is over.
  void drain();

 private:
  enum class Stage : std::uint8_t { kHandshake, kLogin, kServing };

  void step();
  [[nodiscard]] bool has_room() const;
  [[nodiscard]] bool expects_input() const;
  bool take_handshake();
  bool take_request();
  void handle(const xroot::RequestHeader& header, std::string_view payload);
  void log_in(const xroot::RequestHeader& header);
  void end_session(const xroot::RequestHeader& header);
  void reject(std::string_view why);
  void close_when_delivered();
  void on_timeout();

  Context& context_;
  std::function<void(Session&)> on_ended_;
  io::Job step_{[this] { step(); }};
  io::Timer timeout_{[this] { on_timeout(); }};
  io::Timer linger_{[this] { context_.loop.defer(step_); }};

  Stage stage_ = Stage::kHandshake;
  bool draining_ = false;
  bool input_ended_ = false;    // what is still in the inbox does not count either
  std::size_t last_input_ = 0;  // while draining: how much more may be received
  std::array<char, xroot::kSessionIdSize> id_{};
  Identity client_;

  io::Inbox inbox_;
  std::size_t wanted_ = 0;  // the size of the request that is partly in the inbox
  std::size_t to_skip_ = 0;

  io::Stream stream_;
  Replies replies_;
  FileTable files_;
  Reads reads_;
  Commands commands_;
};

}  // namespace nrs::server
