#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "client/src/connection/reply_receiver.hpp"
#include "io/src/receive_buffer.hpp"
#include "io/src/stream.hpp"
#include "io/src/xroot/requests.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::client {

using OnReply = std::function<void(Result<ReplyEnd>)>;

/// Carries many requests at once over one socket and matches the replies to them. It obeys the
/// server's requests to wait. A reply that is late or malformed ends the socket and all requests.
class Multiplexer : io::NonMovable {
 public:
  /// Sends the handshake. `on_ended` must destroy the multiplexer; open calls fail just after it.
  Multiplexer(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket,
              io::Clock::duration timeout, std::function<void(const Error&)> on_ended);

  /// `receiver` is in use until `done` runs, and never after. `done` may run before this returns.
  void call(xroot::Request request, ReplyReceiver& receiver, OnReply done);
  /// Whether the kernel may still write to the last window of `receiver`. If so, that is cut short
  /// whatever the server does, and `on_released` runs when it has ended.
  bool reclaim(const ReplyReceiver& receiver, std::function<void()> on_released);
  /// Only while a call is being answered, and no other is open.
  void start_tls(std::unique_ptr<io::Tls> tls);
  void close(Error why);

  /// What nrsd has last said of itself, unasked. Empty if it is ready.
  [[nodiscard]] const std::string& condition() const { return condition_; }
  /// Since when the server has owed a reply and sent nothing, if it owes one.
  [[nodiscard]] std::optional<io::Clock::time_point> silent_since() const;

 private:
  struct Call {
    Call(Multiplexer& owner, xroot::StreamId stream, ReplyReceiver& into, OnReply on_answer);

    xroot::StreamId id;
    xroot::Request request;
    ReplyReceiver& receiver;
    OnReply done;
    io::Timer timer;
    bool to_resend = false;  // the timer is the server's wait, not our timeout
    bool has_data = false;
    int extensions = 0;
    io::Clock::time_point first_wait = io::Clock::time_point::max();
  };

  Call& add_call(ReplyReceiver& receiver, OnReply done);
  void send(Call& call);
  void on_timer(Call& call);
  void end_call(Call& call, Result<ReplyEnd> result);

  void step();
  bool take_header();
  bool unwrap_status(xroot::ResponseHeader& header, const char* body);
  bool take_body();
  void receive();
  ReplyReceiver& frame_receiver();
  void commit_body(std::size_t count);
  void end_frame();
  void take_notice(std::string_view body);
  void wait(Call& call, std::string_view body, bool then_resend);
  void reject(std::string_view what);
  void end();

  io::Loop& loop_;
  io::BufferPool& buffers_;
  io::Clock::duration timeout_;
  std::function<void(const Error&)> on_ended_;
  std::optional<Error> failure_;
  std::string condition_;

  std::vector<std::unique_ptr<Call>> calls_;  // by stream id
  std::vector<xroot::StreamId> free_ids_;
  TextReceiver handshake_;

  std::optional<xroot::ResponseHeader> frame_;  // its size counts down as the body arrives
  TextReceiver notice_;                         // the body of a frame that is not data
  io::Clock::time_point last_heard_;
  io::Clock::time_point waiting_since_;
  std::function<void()> on_released_;
  bool receiving_in_place_ = false;
  std::size_t receive_size_;
  io::ReceiveBuffer input_;

  io::DeferredCall step_{[this] { step(); }};
  io::Stream stream_;
};

}  // namespace nrs::client
