// How a Connection gets TLS, logs in and authenticates.

#include "client/src/connection/connection_pool.hpp"
#include "client/src/connection/credentials.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

using xroot::ServerFlags;

// TLS starts as the reply is taken, before the multiplexer receives anything more.
io::Task<Result<>> Connection::negotiate_protocol(bool wants_tls) {
  const xroot::Request request =
      xroot::ProtocolRequest{.can_use_tls = true, .wants_tls = wants_tls}.encode();
  TextReceiver body(kMaxReply);
  std::optional<Result<>> outcome;
  call(request, body, [&](const Result<ReplyEnd>& answer) {
    flags_ = ServerFlags::decode(body.take());
    has_replied_ = true;
    outcome = answer.and_then([this](const ReplyEnd&) {
      return flags_.has(ServerFlags::kGoToTls) ? start_tls() : Result<>();
    });
    changed_.notify();
  });
  while (!outcome) co_await changed_.wait();
  co_return *outcome;
}

Result<> Connection::start_tls() {
  const Result<io::TlsContext>& context = connections_.tls();
  if (!context) return fail(context.error());
  auto tls = context->connect(server_.host);
  if (!tls) return fail(tls.error());
  multiplexer_->start_tls(std::move(*tls));
  is_encrypted_ = true;
  return {};
}

io::Task<Result<>> Connection::log_in() {
  Result<> negotiated = co_await negotiate_protocol(server_.needs_tls);
  // A stock server may want TLS for later on. To have it from the start does for that too.
  if (negotiated && !is_encrypted_ &&
      flags_.has(ServerFlags::kTlsForLogin | ServerFlags::kTlsForSession |
                 ServerFlags::kTlsForData)) {
    negotiated = co_await negotiate_protocol(true);
  }
  if (!negotiated) co_return negotiated;
  if (server_.needs_tls && !is_encrypted_) {
    co_return fail(std::errc::permission_denied, "the server does not offer TLS");
  }

  const std::string& name = connections_.options().login_name;
  const xroot::Request login =
      xroot::login_request(static_cast<std::uint32_t>(getpid()), name.empty() ? own_user() : name);
  const auto reply = co_await ask(login);
  if (!reply) co_return fail_in("login", reply.error());
  if (reply->redirect) co_return fail(std::errc::not_supported, "the server redirects logins");
  if (reply->body.size() <= sizeof(xroot::SessionId)) co_return Result<>();

  std::string causes;
  const std::vector<std::string> methods = xroot::offered_methods(reply->body);
  for (const std::string& method :
       std::span(methods).first(std::min(methods.size(), kMaxMethods))) {
    const Result<> accepted = co_await authenticate(method);
    if (accepted || !multiplexer_) co_return accepted;
    causes +=
        fmt::format("{}{}: {}", causes.empty() ? ": " : "; ", method, accepted.error().message);
  }
  co_return fail(std::errc::permission_denied, "authentication has failed{}", causes);
}

io::Task<Result<>> Connection::authenticate(std::string method) {
  std::string credentials;
  if (method == "ztn") {
    if (!is_encrypted_) {
      co_return fail(std::errc::permission_denied, "a token is sent only over TLS");
    }
    const Result<std::string> found = find_token();
    token_ = found.value_or("");
    token_error_ = found ? "" : found.error().message;
    if (!found) co_return fail(found.error());
    credentials = xroot::encode_token(*found);
  } else if (method == "unix" || method == "host") {
    credentials = method == "unix" ? unix_credentials() : method + '\0';
  } else {
    co_return fail(std::errc::not_supported, "nrs does not have this method");
  }
  const xroot::Request request = xroot::auth_request(method, std::move(credentials));
  const auto reply = co_await ask_once(request, kMaxReply);
  if (!reply && method == "ztn") token_error_ = reply.error().message;
  if (!reply) co_return fail(reply.error());
  if (reply->redirect) co_return fail(std::errc::not_supported, "the server redirects logins");
  co_return Result<>();
}

// A connection can outlive its token, which the user's agent will have replaced by then.
io::Task<Result<Connection::Reply>> Connection::ask(const xroot::Request& request,
                                                    std::size_t limit) {
  const std::optional<std::string> used = token_;
  const auto is_denied = [](const Result<Reply>& reply) {
    return !reply && reply.error().code == std::errc::permission_denied;
  };
  Result<Reply> reply = co_await ask_once(request, limit);
  if (!is_denied(reply) || !used) co_return reply;
  if (token_ == used && find_token().value_or(*used) != used) {
    std::ignore = co_await authenticate("ztn");
  }
  if (token_ != used) reply = co_await ask_once(request, limit);
  // Another method may have let us in, with fewer rights.
  if (is_denied(reply) && !token_error_.empty()) {
    reply.error().message += fmt::format(" ({})", token_error_);
  }
  co_return reply;
}

}  // namespace nrs::client
