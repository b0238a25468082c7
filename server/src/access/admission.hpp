#pragma once

#include "io/src/inbox.hpp"
#include "io/src/task.hpp"
#include "server/src/replies.hpp"
#include "server/src/venue.hpp"

namespace nrs::server {

/// Lets one client in: TLS, the login, and authentication, which it may repeat later.
class Admission : io::Pinned {
 public:
  /// `on_change` is deferred when it has answered a request later.
  Admission(Venue& venue, Replies& replies, io::Job& on_change);

  /// Answers a protocol request. If TLS follows, what is left in `inbox` is the start of that.
  void greet(const xroot::RequestHeader& header, io::Inbox& inbox);
  void log_in(const xroot::RequestHeader& header, std::string_view payload);
  io::Detached authenticate(xroot::RequestHeader header, std::string credentials);
  /// What a login and a bind both need.
  [[nodiscard]] Result<> check_newcomer() const;

  /// Whether a request may be taken. If the rules need the name of the host, that is found first.
  bool is_ready() {
    if (!is_busy_ && is_complete() && venue_.gate->needs_host_names() &&
        !client_->knows_host_name()) {
      look_up_host();
    }
    return !is_busy_;
  }
  [[nodiscard]] bool is_busy() const { return is_busy_; }
  [[nodiscard]] bool has_logged_in() const { return stage_ != Stage::kNew; }
  [[nodiscard]] bool is_complete() const { return stage_ == Stage::kComplete; }
  /// The credentials have expired, and the client presents new ones only on a new connection.
  [[nodiscard]] bool needs_new_login() const { return is_stock_client_ && client_->has_expired(); }
  /// Why the connection should be ended, if it should.
  [[nodiscard]] const std::optional<std::string>& refusal() const { return refusal_; }
  /// The address has so many connections that this one is not even told so.
  [[nodiscard]] bool is_in_flood() const;

  [[nodiscard]] const std::shared_ptr<const Identity>& client() const { return client_; }
  /// For a connection that goes on in another protocol.
  Census::Entry take_count() { return std::move(counted_); }
  [[nodiscard]] const xroot::SessionId& session_id() const { return id_; }
  [[nodiscard]] bool takes_async_responses() const { return takes_async_; }

 private:
  enum class Stage : std::uint8_t { kNew, kUnproven, kComplete };

  Result<std::string> open_session(const Gate& gate);
  Result<> count_user();
  io::Detached look_up_host();

  Venue& venue_;
  Replies& replies_;
  io::Job& on_change_;
  std::shared_ptr<const Identity> client_;
  Census::Entry counted_;
  Census::Entry counted_for_user_;
  Stage stage_ = Stage::kNew;
  bool is_busy_ = false;
  bool takes_async_ = false;
  bool is_stock_client_ = false;
  unsigned failures_ = 0;
  std::optional<std::string> refusal_;
  xroot::SessionId id_{};
};

}  // namespace nrs::server
