#include "server/src/access/admission.hpp"

#include <sys/random.h>

#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "server/src/limits.hpp"
#include "server/src/log.hpp"

namespace nrs::server {
namespace {

// So many connections past a client's limit are told why they are refused.
constexpr std::size_t kExplainedRefusals = 16;

}  // namespace

Admission::Admission(Venue& venue, Replies& replies, io::Job& on_change)
    : venue_(venue),
      replies_(replies),
      on_change_(on_change),
      client_(std::make_shared<Identity>(io::peer_endpoint(replies.stream().fd()).host)),
      counted_(venue.connections.enter(client_->address)) {}

bool Admission::is_in_flood() const {
  return counted_.count > venue_.gate->max_connections(*client_) + kExplainedRefusals;
}

void Admission::greet(const xroot::RequestHeader& header, io::Inbox& inbox) {
  using Flags = xroot::ServerFlags;
  io::Stream& stream = replies_.stream();
  const Gate& gate = *venue_.gate;
  const bool may_upgrade = !has_logged_in() && !stream.is_encrypted();
  const Flags flags{static_cast<std::uint32_t>(venue_.role) | Flags::kHasPages |
                    Flags::kPersistsOnClose |
                    gate.tls_flags(xroot::ProtocolRequest::decode(header.parameters), may_upgrade)};
  replies_.ok(header.stream, xroot::view(flags.encode()));
  if (!flags.has(Flags::kGoToTls) || !gate.tls()) return;
  if (auto tls = gate.tls()->accept()) {
    stream.start_tls(std::move(*tls), inbox.unread());
    inbox.consume(inbox.unread().size());
  } else {
    refusal_ = tls.error().message;
  }
}

Result<> Admission::check_newcomer() const {
  const Gate& gate = *venue_.gate;
  if (has_logged_in()) return fail(static_cast<std::errc>(EBADRQC), "already logged in");
  return gate.check_newcomer(*client_, counted_.count, replies_.stream().is_encrypted());
}

Result<std::string> Admission::open_session(const Gate& gate) {
  if (const Result<> welcome = check_newcomer(); !welcome) return fail(welcome.error());
  const std::string offers =
      gate.asks_for_credentials() ? gate.offers(replies_.stream().is_encrypted()) : "";
  if (gate.asks_for_credentials() && offers.empty()) {
    return fail(xroot::kTlsRequired, "this server authenticates only over TLS");
  }
  if (getrandom(id_.data(), id_.size(), 0) < 0) return fail_errno("cannot make a session id");
  venue_.mark_as_own(id_);
  return fmt::format("{}{}{}", xroot::view(id_), offers, std::string(offers.empty() ? 0 : 1, '\0'));
}

void Admission::log_in(const xroot::RequestHeader& header, std::string_view payload) {
  const Gate& gate = *venue_.gate;
  Result<std::string> reply = open_session(gate);
  if (reply) {
    const std::string name(xroot::login_user(header.parameters));
    // Once there are methods, a name that is only stated counts for nothing.
    client_ = gate.options().methods.empty()
                  ? std::make_shared<Identity>(client_->address, name)
                  : std::make_shared<Identity>(client_->address, Principal(), name);
    if (const Result<> counted = gate.asks_for_credentials() ? Result<>() : count_user();
        !counted) {
      reply = fail(counted.error());
    }
  }
  if (reply) {
    takes_async_ = xroot::takes_async_responses(header.parameters);
    is_stock_client_ = xroot::is_stock_client(payload);
    stage_ = gate.asks_for_credentials() ? Stage::kUnproven : Stage::kComplete;
  } else if (!has_logged_in()) {
    refusal_ = reply.error().message;
  }
  replies_.answer(header.stream, reply);
}

Result<> Admission::count_user() {
  counted_for_user_ = {};
  return venue_.count_user(*client_).map(
      [this](Census::Entry entry) { counted_for_user_ = std::move(entry); });
}

io::Detached Admission::look_up_host() {
  const std::shared_ptr<const Gate> gate = venue_.gate;
  is_busy_ = true;
  co_await gate->helpers().run(venue_.loop, [this] { return client_->host_name(); });
  is_busy_ = false;
  venue_.loop.defer(on_change_);
}

io::Detached Admission::authenticate(xroot::RequestHeader header, std::string credentials) {
  const std::shared_ptr<const Gate> gate = venue_.gate;
  if (!gate->asks_for_credentials()) {
    stage_ = Stage::kComplete;
    replies_.ok(header.stream);
    co_return;
  }
  const auto method =
      gate->find_method(xroot::auth_method(header.parameters), replies_.stream().is_encrypted());
  std::optional<Error> failure = method ? std::nullopt : std::optional(method.error());
  if (method) {
    is_busy_ = true;
    const auto principal = co_await gate->helpers().run(venue_.loop, [&] {
      return without_exceptions([&] { return (*method)->authenticate(credentials); });
    });
    is_busy_ = false;
    venue_.loop.defer(on_change_);
    if (principal) {
      client_ = std::make_shared<Identity>(client_->address, *principal, client_->login_name);
    }
    if (!principal) failure = {xroot::kAuthFailed, principal.error().message};
  }
  if (failure) {
    log(Level::kWarning, "{} has failed to authenticate: {}", client_->address, failure->message);
    replies_.error(header.stream, *failure);
    if (++failures_ == kMaxAuthFailures) refusal_ = "it has failed to authenticate too often";
  } else if (const Result<> counted = count_user(); !counted) {
    replies_.error(header.stream, counted.error());
    refusal_ = counted.error().message;
  } else {
    if ((*method)->verifies) failures_ = 0;
    stage_ = Stage::kComplete;
    replies_.ok(header.stream);
  }
}

}  // namespace nrs::server
