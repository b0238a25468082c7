#pragma once

#include "client/src/connection/url.hpp"
#include "client/src/http/transfer.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

/// A request, sent until it has a final answer. It waits for its turn at each server, follows
/// redirects, shows the token to a server that asks and may have it, and comes back to one that is
/// busy. Destroying it cancels it.
class HttpExchange final : HttpTransfer::Receiver, io::NonMovable {
 public:
  /// How often it comes back to a busy server that does not say when.
  static constexpr int kMaxUnaskedRetries = 4;

  /// Its on_head() and on_body() see only a success, and any other status fails the outcome.
  class Receiver : public HttpTransfer::Receiver {
   public:
    /// Is called once, when the request is first sent.
    virtual std::vector<std::string> request_fields() = 0;
  };

  enum class Kind : std::uint8_t {
    kHead,
    kGet,
    kStream,  ///< a GET that may stay paused, and so gives up its turn when its body begins
  };

  /// It begins later, from the loop. `listed` is the server that the user has named.
  HttpExchange(ConnectionPool& connections, ServerAddress listed, Location first, Kind kind,
               Receiver& receiver);
  ~HttpExchange() override { end_turn(); }

  /// See HttpTransfer::Receiver::on_body().
  void resume() {
    if (transfer_) transfer_->resume();
  }
  /// Where it was last sent.
  [[nodiscard]] const Location& location() const { return location_; }
  /// Of the last response. The status is 0 if there is none.
  [[nodiscard]] const ResponseHead& head() const;

 private:
  bool on_head(const ResponseHead& head) override;
  std::optional<std::size_t> on_body(std::string_view bytes) override {
    return receiver_.on_body(bytes);
  }
  void on_end(Result<> outcome) override;

  void wait_for_turn();
  void send();
  void end_turn();
  void finish(Result<> outcome);
  // Each of these succeeds if the request is to be sent again.
  Result<> follow_redirect();
  Result<> get_token();
  Result<> back_off();
  [[nodiscard]] bool may_have_token() const;

  ConnectionPool& connections_;
  ServerAddress listed_;
  Location location_;
  Kind kind_;
  Receiver& receiver_;
  std::optional<std::vector<std::string>> fields_;

  std::shared_ptr<HttpServer> server_;
  bool has_turn_ = false;
  std::string token_;  // that was sent
  std::optional<HttpTransfer> transfer_;

  int redirects_ = 0;
  int tokens_tried_ = 0;
  int unasked_retries_ = 0;
  std::optional<io::Clock::time_point> first_refused_;

  HttpServer::Waiter waiter_{[this] { send(); }};
  io::DeferredCall on_close_{[this] {
    transfer_.reset();
    finish(fail(ConnectionPool::closed_error()));
  }};
};

}  // namespace nrs::client
