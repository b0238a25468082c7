#include "client/src/http/exchange.hpp"

#include <algorithm>

#include "client/src/connection/credentials.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

// The one that was found, and one that has replaced it.
constexpr int kMaxTokensTried = 2;
constexpr std::chrono::milliseconds kFirstBusyPause{100};

Failure asks_to_wait(io::Clock::duration time) {
  return fail(std::errc::resource_unavailable_try_again,
              "it is busy, and asks for a wait of {} s, which is too long",
              std::chrono::ceil<std::chrono::seconds>(time).count());
}

bool matches_host(std::string_view pattern, const io::Endpoint& server) {
  if (pattern.starts_with("*.")) return server.host.ends_with(io::lower_case(pattern.substr(1)));
  return io::Endpoint::parse(io::lower_case(pattern), server.port) == server;
}

}  // namespace

HttpExchange::HttpExchange(ConnectionPool& connections, ServerAddress listed, Location first,
                           Kind kind, Receiver& receiver)
    : connections_(connections),
      listed_(std::move(listed)),
      location_(std::move(first)),
      kind_(kind),
      receiver_(receiver) {
  if (connections_.is_closed()) {
    connections_.loop().defer(on_close_);
    return;
  }
  connections_.on_close(on_close_);
  wait_for_turn();
}

const ResponseHead& HttpExchange::head() const {
  static const ResponseHead none;
  return transfer_ ? transfer_->head() : none;
}

void HttpExchange::wait_for_turn() {
  transfer_.reset();
  server_ = connections_.http_server(location_.server);
  server_->wait_for_turn(waiter_);
}

void HttpExchange::end_turn() {
  if (std::exchange(has_turn_, false)) server_->end_turn();
}

void HttpExchange::send() {
  has_turn_ = true;
  if (const auto pause = server_->pause_left(); pause > io::Clock::duration::zero()) {
    finish(asks_to_wait(pause));
    return;
  }
  if (!fields_) fields_ = receiver_.request_fields();
  HttpTransfer::Request request{location_.url(), kind_ == Kind::kHead, *fields_};
  request.fields.emplace_back("Accept-Encoding: identity");
  token_ = may_have_token() ? server_->token : "";
  if (!token_.empty()) request.fields.push_back("Authorization: Bearer " + token_);
  HttpTransfer::Receiver& self = *this;
  if (Result<> started = transfer_.emplace(connections_, *server_, self).start(request); !started) {
    finish(std::move(started));
  }
}

bool HttpExchange::on_head(const ResponseHead& head) {
  if (!head.is_success()) return false;
  if (kind_ == Kind::kStream) end_turn();
  return receiver_.on_head(head);
}

void HttpExchange::on_end(Result<> outcome) {
  end_turn();
  if (!outcome || head().is_success()) {
    finish(std::move(outcome));
    return;
  }
  const int status = head().status();
  Result<> goes_on = fail(head().error());
  if (head().is_redirect()) {
    goes_on = follow_redirect();
  } else if (status == 401 || status == 403) {
    goes_on = get_token();
  } else if (status == 429 || status == 503) {
    goes_on = back_off();
  }
  goes_on ? wait_for_turn() : finish(std::move(goes_on));
}

void HttpExchange::finish(Result<> outcome) {
  end_turn();
  waiter_.unlink();
  on_close_.unlink();
  if (!outcome && location_.server != listed_) {
    outcome = fail_in("redirected to " + location_.server.name(), outcome.error());
  }
  receiver_.on_end(std::move(outcome));
}

Result<> HttpExchange::follow_redirect() {
  if (++redirects_ > kMaxRedirects) return fail(too_many_redirects());
  const std::string url = transfer_->redirect_url();
  if (url.empty()) return fail(std::errc::protocol_error, "it redirects, and does not say where");
  auto targets = parse_http_url(url);
  if (!targets || targets->size() != 1) {
    return fail(std::errc::not_supported, "it redirects to something other than an HTTP server");
  }
  if (location_.server.needs_tls && !targets->front().server.needs_tls) {
    return fail(std::errc::permission_denied, "it redirects to {}, which has no TLS",
                targets->front().server.name());
  }
  location_ = std::move(targets->front());
  tokens_tried_ = 0;
  return {};
}

bool HttpExchange::may_have_token() const {
  const ServerAddress& server = location_.server;
  const auto names_it = [&](std::string_view pattern) { return matches_host(pattern, server); };
  return server.needs_tls &&
         (server == listed_ ||
          std::ranges::any_of(io::split(connections_.options().token_hosts, ", "), names_it));
}

// A stock server answers 403 to a request without a token.
Result<> HttpExchange::get_token() {
  const auto refuse = [error = head().error()](std::string_view why) {
    return fail(error.code, "{} ({})", error.message, why);
  };
  if (!location_.server.needs_tls) return refuse("a token is sent only over TLS");
  if (!may_have_token()) return refuse("a token is sent there only if token-hosts names it");
  const Result<std::string> token = find_token();
  if (!token) return refuse(token.error().message);
  if (*token == token_ || ++tokens_tried_ > kMaxTokensTried) return refuse("with the token");
  server_->token = *token;
  return {};
}

// The server may allow only so many connections, so the first remedy is to use fewer.
Result<> HttpExchange::back_off() {
  const io::Clock::time_point now = io::Clock::now();
  if (!first_refused_) first_refused_ = now;
  const bool sends_fewer = server_->lower_limit();
  io::Clock::duration pause{};
  if (const auto asked = head().retry_after()) {
    pause = std::max<io::Clock::duration>(*asked, kFirstBusyPause);
  } else if (!sends_fewer) {
    if (unasked_retries_ == kMaxUnaskedRetries) return fail(head().error());
    pause = kFirstBusyPause * (1 << unasked_retries_++);
  }
  server_->pause(pause);
  if (now + pause <= *first_refused_ + connections_.longest_http_wait()) return {};
  return asks_to_wait(now + pause - *first_refused_);
}

}  // namespace nrs::client
