#pragma once

#include <functional>

#include "io/src/inbox.hpp"
#include "io/src/xroot/requests.hpp"
#include "server/src/identity.hpp"
#include "server/src/replies.hpp"

namespace nrs::server {

/// What every connection of an xroot client needs: it cuts the input into requests, logs the client
/// in, and ends without losing a reply. Whatever happens to it, step() runs once in that loop turn.
class Conversation : public io::Link<>, io::Pinned {
 public:
  /// Runs when nothing refers to the conversation any more, and must destroy it.
  using OnEnded = std::function<void(Conversation&)>;

  virtual ~Conversation() = default;

  /// Takes no input beyond what has reached the socket, and ends once the client has its replies or
  /// the drain timeout is over.
  void drain();

 protected:
  Conversation(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket, xroot::Role role,
               io::Clock::duration drain_timeout, OnEnded on_ended);

  /// Whether to take the request that `next` begins with.
  [[nodiscard]] virtual bool has_room(std::string_view next) const = 0;
  virtual void on_login(const xroot::Parameters& /*login*/) {}
  virtual void serve(const xroot::RequestHeader& header, std::string_view payload) = 0;
  /// At each step, after the input is taken.
  virtual void advance() {}
  [[nodiscard]] virtual bool has_answered_all() const = 0;
  /// At each step after the connection has closed. Returns true when it may be destroyed.
  virtual bool wind_up() = 0;

  // NOLINTBEGIN(*-non-private-member-variables-in-classes, readability-identifier-naming)
  io::Job step_{[this] { step(); }};
  io::Stream stream_;
  Replies replies_;
  Identity client_;
  // NOLINTEND(*-non-private-member-variables-in-classes, readability-identifier-naming)

 private:
  enum class Stage : std::uint8_t { kHandshake, kLogin, kServing };

  void step();
  [[nodiscard]] bool expects_input() const;
  bool take_handshake();
  bool take_request();
  void handle(const xroot::RequestHeader& header, std::string_view payload);
  void log_in(const xroot::RequestHeader& header);
  void end_session(const xroot::RequestHeader& header);
  void reject(std::string_view why);
  void close_when_delivered();
  void on_timeout();

  io::Loop& loop_;
  xroot::Role role_;
  io::Clock::duration drain_timeout_;
  OnEnded on_ended_;
  io::Timer timeout_{[this] { on_timeout(); }};
  io::Timer linger_{[this] { loop_.defer(step_); }};

  Stage stage_ = Stage::kHandshake;
  bool draining_ = false;
  bool input_ended_ = false;    // what is still in the inbox does not count either
  std::size_t last_input_ = 0;  // while draining: how much more may be received
  std::array<char, xroot::kSessionIdSize> id_{};

  io::Inbox inbox_;
  std::size_t wanted_ = 0;  // the size of the request that is partly in the inbox
  std::size_t to_skip_ = 0;
};

}  // namespace nrs::server
