#include "server/src/xroot/login.hpp"

#include <sys/random.h>

#include "server/src/base/errors.hpp"

namespace nrs::server {
namespace {

using xroot::ServerFlags;

std::uint32_t tls_flags(const AccessControl& access, const xroot::ProtocolRequest& request,
                        bool may_upgrade) {
  if (!access.tls()) return 0;
  const bool for_data = access.options().require_tls;
  const bool for_login =
      for_data || std::ranges::any_of(access.options().methods, &AuthMethod::needs_tls);
  const bool goes =
      request.wants_tls || (request.can_use_tls && (request.will_bind ? for_data : for_login));
  return ServerFlags::kHasTls |
         (for_data ? ServerFlags::kTlsForData | ServerFlags::kTlsForSession : 0) |
         (for_login ? ServerFlags::kTlsForLogin : 0) |
         (goes && may_upgrade ? ServerFlags::kGoToTls : 0);
}

std::string offers_of(const AccessControl& access, bool is_encrypted) {
  std::string text;
  for (const AuthMethod& method : access.options().methods) {
    if (is_encrypted || !method.needs_tls) {
      text += xroot::encode_offer(method.name, method.parameters);
    }
  }
  return text;
}

}  // namespace

void XrootLogin::negotiate(const xroot::RequestHeader& header, xroot::Role role,
                           io::ReceiveBuffer& input) {
  const AccessControl& access = *admission_.access();
  const bool may_upgrade = !has_logged_in() && !stream_.is_encrypted();
  const ServerFlags flags{
      static_cast<std::uint32_t>(role) | ServerFlags::kHasPages | ServerFlags::kPersistsOnClose |
      tls_flags(access, xroot::ProtocolRequest::decode(header.parameters), may_upgrade)};
  responses_.ok(header.stream, xroot::view(flags.encode()));
  if (!flags.has(ServerFlags::kGoToTls)) return;
  if (auto tls = access.tls()->accept()) {
    stream_.start_tls(std::move(*tls), input.unread());
    input.consume(input.unread().size());
  } else {
    refusal_ = tls.error().message;
  }
}

Result<> XrootLogin::check_connection() const {
  if (has_logged_in()) return fail(static_cast<std::errc>(EBADRQC), "already logged in");
  return admission_.check_connection(stream_.is_encrypted());
}

Result<std::string> XrootLogin::open_session(const std::string& name) {
  if (const Result<> allowed = check_connection(); !allowed) return fail(allowed.error());
  const AccessControl& access = *admission_.access();
  const std::string offers =
      access.asks_for_credentials() ? offers_of(access, stream_.is_encrypted()) : "";
  if (access.asks_for_credentials() && offers.empty()) {
    return fail(kTlsRequired, "this server authenticates only over TLS");
  }
  if (getrandom(id_.data(), id_.size(), 0) < 0) return fail_errno("cannot make a session id");
  if (const Result<> counted = admission_.log_in(name); !counted) return fail(counted.error());
  return fmt::format("{}{}{}", xroot::view(id_), offers, std::string(offers.empty() ? 0 : 1, '\0'));
}

void XrootLogin::log_in(const xroot::RequestHeader& header, std::string_view payload) {
  const Result<std::string> reply = open_session(std::string(xroot::login_user(header.parameters)));
  if (reply) {
    takes_async_ = xroot::takes_async_responses(header.parameters);
    is_stock_client_ = xroot::is_stock_client(payload);
    state_ = State::kUnproven;
    if (!admission_.access()->asks_for_credentials()) complete();
  } else if (!has_logged_in()) {
    refusal_ = reply.error().message;
  }
  responses_.answer(header.stream, reply);
}

void XrootLogin::complete() {
  if (std::exchange(state_, State::kComplete) != State::kComplete) on_admitted_();
}

io::Detached XrootLogin::look_up_host() {
  is_busy_ = true;
  co_await admission_.look_up_host();
  is_busy_ = false;
  loop_.defer(on_change_);
}

io::Detached XrootLogin::authenticate(xroot::RequestHeader header, std::string credentials) {
  Result<> admitted;
  if (admission_.access()->asks_for_credentials()) {
    is_busy_ = true;
    admitted = co_await admission_.authenticate(xroot::auth_method(header.parameters), credentials,
                                                stream_.is_encrypted());
    is_busy_ = false;
    loop_.defer(on_change_);
  }
  if (admitted) complete();
  responses_.answer(header.stream, as_reply(admitted));
}

}  // namespace nrs::server
