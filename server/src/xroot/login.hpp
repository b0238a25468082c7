#pragma once

#include "io/src/receive_buffer.hpp"
#include "io/src/xroot/login.hpp"
#include "server/src/auth/admission.hpp"
#include "server/src/xroot/response_writer.hpp"

namespace nrs::server {

/// The start of an xroot connection: TLS, the login, and authentication, which the client may
/// repeat later.
class XrootLogin : io::NonMovable {
 public:
  /// `on_admitted` runs once, before the client is told. `on_change` is deferred when it has
  /// answered a request later.
  XrootLogin(io::Loop& loop, Admission& admission, io::Stream& stream, ResponseWriter& responses,
             io::DeferredCall& on_change, std::function<void()> on_admitted)
      : loop_(loop),
        admission_(admission),
        stream_(stream),
        responses_(responses),
        on_change_(on_change),
        on_admitted_(std::move(on_admitted)) {}

  /// Answers a protocol request. If TLS follows, what is left in `input` is the start of that.
  void negotiate(const xroot::RequestHeader& header, xroot::Role role, io::ReceiveBuffer& input);
  void log_in(const xroot::RequestHeader& header, std::string_view payload);
  io::Detached authenticate(xroot::RequestHeader header, std::string credentials);
  /// What a login and a bind both need.
  [[nodiscard]] Result<> check_connection() const;

  /// Whether a request may be taken. If the rules need the name of the host, that is found first.
  bool is_ready() {
    if (!is_busy_ && is_complete() && admission_.needs_host_name()) look_up_host();
    return !is_busy_;
  }
  [[nodiscard]] bool is_busy() const { return is_busy_; }
  [[nodiscard]] bool has_logged_in() const { return state_ != State::kNew; }
  [[nodiscard]] bool is_complete() const { return state_ == State::kComplete; }
  /// The credentials have expired, and the client presents new ones only on a new connection.
  [[nodiscard]] bool needs_new_login() const {
    return is_stock_client_ && admission_.client()->has_expired();
  }
  /// Why the connection should be ended, if it should.
  [[nodiscard]] const std::optional<std::string>& refusal() const {
    return refusal_ ? refusal_ : admission_.refusal();
  }

  [[nodiscard]] const xroot::SessionId& session_id() const { return id_; }
  [[nodiscard]] bool takes_async_responses() const { return takes_async_; }

 private:
  enum class State : std::uint8_t { kNew, kUnproven, kComplete };

  Result<std::string> open_session(const std::string& name);
  void complete();
  io::Detached look_up_host();

  io::Loop& loop_;
  Admission& admission_;
  io::Stream& stream_;
  ResponseWriter& responses_;
  io::DeferredCall& on_change_;
  std::function<void()> on_admitted_;
  State state_ = State::kNew;
  bool is_busy_ = false;
  bool takes_async_ = false;
  bool is_stock_client_ = false;
  std::optional<std::string> refusal_;
  xroot::SessionId id_{};
};

}  // namespace nrs::server
