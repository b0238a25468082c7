#include "server/src/http/http_conversation.hpp"

#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/responses.hpp"
#include "server/src/limits.hpp"
#include "server/src/log.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kHttpInboxSize = 4096;
constexpr std::chrono::milliseconds kDeliveryPollInterval{10};
// A client that is still sending would get a reset, and might never read why it is refused.
constexpr std::chrono::seconds kLingerTime{1};

int status_for(std::errc code) {
  switch (static_cast<int>(code)) {
    case EINVAL: return 400;
    case static_cast<int>(xroot::kAuthFailed): return 401;
    case static_cast<int>(xroot::kTlsRequired):
    case EACCES:
    case EPERM:
    case EISDIR:
    case ENOTBLK: return 403;
    case ENOENT:
    case ENOTDIR: return 404;
    case ENAMETOOLONG: return 414;
    case EUSERS: return 429;
    case EMFILE:
    case ENFILE:
    case static_cast<int>(xroot::kComeBack): return 503;
    default: return 500;
  }
}

// The path is decoded after the query is cut off, so an escaped '?' stays in the name.
Result<Target> target_of(std::string_view text) {
  if (!text.starts_with('/') && text.find("://") != std::string_view::npos) {
    text.remove_prefix(std::min(text.find('/', text.find("://") + 3), text.size()));
  }
  const std::string_view path = io::without_query(text);
  const std::optional<std::string> decoded = io::percent_decoded(path);
  if (!decoded || !decoded->starts_with('/')) {
    return fail(std::errc::invalid_argument, "the path is malformed");
  }
  return Target::of(*decoded, text.substr(path.size()));
}

// `head_size` is 0 while its end has not been received.
bool is_too_long(std::size_t head_size, std::size_t received) {
  return head_size > 0 ? head_size > http::kMaxHeadSize : received >= http::kMaxHeadSize;
}

}  // namespace

HttpConversation::HttpConversation(Venue& venue, HttpArrival arrival, OnEnded on_ended)
    : stream_(venue.loop, std::move(arrival.socket), step_),
      venue_(venue),
      on_ended_(std::move(on_ended)),
      counted_(std::move(arrival.counted)),
      client_(std::make_shared<Identity>(io::peer_endpoint(stream_.fd()).host)),
      inbox_(kHttpInboxSize) {
  if (!http::begins_tls(arrival.received)) {
    inbox_.commit(arrival.received.copy(inbox_.space(arrival.received.size()).data(),
                                        arrival.received.size()));
  } else if (auto tls = venue.gate->tls() ? venue.gate->tls()->accept() : fail(Error())) {
    stream_.start_tls(std::move(*tls), arrival.received);
  } else {
    log(Level::kWarning, "ending the connection of {}: it wants TLS, and there is no certificate",
        client_->address);
    stream_.close();
  }
  venue.loop.defer(step_);
}

// The coroutine may destroy the conversation, so it comes last.
void HttpConversation::step() {
  inbox_.commit(stream_.take_received());
  advance();
  if (!std::exchange(has_started_, true)) {
    run();
  } else if (waiter_) {
    std::exchange(waiter_, {}).resume();
  } else {
    stream_.flush();
  }
}

void HttpConversation::Change::await_suspend(std::coroutine_handle<> waiter) const {
  conversation.waiter_ = waiter;
  conversation.advance();
  conversation.stream_.flush();
}

io::Detached HttpConversation::run() {
  bool goes_on = true;
  while (goes_on) {
    goes_on = co_await next_request();
    if (goes_on) goes_on = co_await answer();
  }
  co_await finish();
  std::exchange(on_ended_, {})(*this);
}

io::Task<bool> HttpConversation::next_request() {
  std::size_t searched = 0;
  while (!stream_.closed()) {
    // Some clients end a request with one line too many.
    while (inbox_.unread().starts_with("\r\n")) inbox_.consume(2);
    const std::size_t size = http::head_size(inbox_.unread(), searched);
    if (is_too_long(size, inbox_.unread().size())) {
      request_ = {};
      refuse(431, fmt::format("the request's header is over {} bytes", http::kMaxHeadSize));
      break;
    }
    if (size > 0 && stream_.backlog() < kLowBacklog) {
      if (!is_draining_) timeout_.cancel();
      const Result<> parsed = request_.parse(inbox_.unread().substr(0, size));
      inbox_.consume(size);
      if (parsed) co_return true;
      request_ = {};
      refuse(400, parsed.error().message);
      break;
    }
    if (size == 0 && is_draining_) break;
    if (size == 0) searched = inbox_.unread().size();
    // The end of the input closes the stream, so all must have been sent by then.
    if (size == 0 && stream_.backlog() == 0 && !stream_.receiving()) {
      if (!timeout_.armed()) venue_.loop.arm(timeout_, venue_.gate->options().login_timeout);
      stream_.receive(inbox_.space(std::max(2 * inbox_.unread().size(), kHttpInboxSize)));
    }
    co_await changed();
  }
  co_return false;
}

// Returns whether the connection stays open.
io::Task<bool> HttpConversation::answer() {
  request_.keeps_alive &= !request_.has_body && !is_draining_;
  leaves_input_unread_ = request_.has_body;
  Result<> outcome = check_connection();
  request_.keeps_alive &= outcome.has_value();
  if (outcome && request_.method != "GET" && request_.method != "HEAD") {
    send(http::Head(405).add("Allow", "GET, HEAD"), "text/plain",
         "only GET and HEAD are supported\n");
    co_return request_.keeps_alive;
  }
  if (outcome && !is_identified()) outcome = co_await identify();
  if (outcome) {
    const Result<Target> target = target_of(request_.target);
    if (target) {
      outcome = co_await respond(*target);
    } else {
      outcome = fail(target.error());
    }
  }
  if (outcome) co_return request_.keeps_alive;

  // To a client that has shown nothing, a refusal is a request for a token.
  const bool wants_token = outcome.error().code == std::errc::permission_denied &&
                           request_.authorization.empty() && venue_.gate->find_method("ztn", true);
  const int status = wants_token ? 401 : status_for(outcome.error().code);
  http::Head head(status);
  if (status == 401) head.add("WWW-Authenticate", "Bearer");
  if (status == 503) head.add("Retry-After", "1");
  send(std::move(head), "text/plain; charset=utf-8", io::printable(outcome.error().message) + '\n');
  co_return request_.keeps_alive;
}

Result<> HttpConversation::check_connection() const {
  return venue_.gate->check_newcomer(*client_, counted_.count, stream_.is_encrypted());
}

bool HttpConversation::is_identified() const {
  return identified_by_ == venue_.gate && authorization_ == request_.authorization &&
         !client_->has_expired();
}

io::Task<Result<>> HttpConversation::identify() {
  const std::shared_ptr<const Gate> gate = venue_.gate;
  const std::optional<std::string_view> token = request_.bearer_token();
  Result<Principal> principal;
  if (token && gate->find_method("ztn", true)) {
    const auto method = gate->find_method("ztn", stream_.is_encrypted());
    if (!method) co_return fail(xroot::kTlsRequired, "a token is taken only over TLS");
    principal = co_await gate->helpers().run(venue_.loop, [&] {
      return without_exceptions(
          [&] { return (*method)->authenticate(xroot::encode_token(*token)); });
    });
  } else if (!gate->admits_anybody()) {
    co_return fail(xroot::kAuthFailed, "this server needs a bearer token, over TLS");
  }
  if (!principal) {
    log(Level::kWarning, "{} has failed to authenticate: {}", client_->address,
        principal.error().message);
    request_.keeps_alive &= ++failures_ < kMaxAuthFailures;
    co_return fail(xroot::kAuthFailed, "{}", principal.error().message);
  }
  client_ = std::make_shared<Identity>(client_->address, std::move(*principal));
  if (gate->needs_host_names()) {
    co_await gate->helpers().run(venue_.loop, [this] { return client_->host_name(); });
  }
  identified_by_.reset();
  counted_for_user_ = {};
  Result<Census::Entry> counted = venue_.count_user(*client_);
  request_.keeps_alive &= counted.has_value();
  if (!counted) co_return fail(counted.error());
  counted_for_user_ = std::move(*counted);
  identified_by_ = gate;
  authorization_ = request_.authorization;
  // The rules may have changed meanwhile, and need a name that is not known yet.
  if (venue_.gate != gate) {
    co_return fail(xroot::kComeBack, "the server has just been reconfigured");
  }
  co_return Result<>();
}

void HttpConversation::send_head(http::Head& head) {
  if (!request_.keeps_alive) {
    head.add("Connection", "close");
  } else if (request_.is_old) {
    head.add("Connection", "keep-alive");
  }
  send_text(head.finish());
}

void HttpConversation::send_text(std::string_view text) {
  for (; !text.empty(); text.remove_prefix(std::min<std::size_t>(text.size(), kMaxDeviceRead))) {
    stream_.send({}, io::Payload::copy_of(text.substr(0, kMaxDeviceRead), venue_.buffers));
  }
}

void HttpConversation::send(http::Head head, std::string_view content_type, std::string_view body) {
  send_head(head.add("Content-Type", content_type).add("Content-Length", body.size()));
  if (request_.method != "HEAD") send_text(body);
}

void HttpConversation::redirect(const io::Endpoint& server, std::string_view more_query) {
  std::string_view target = request_.target;
  if (!target.starts_with('/')) target.remove_prefix(target.find('/', target.find("://") + 3));
  const std::string location =
      fmt::format("http{}://{}{}", stream_.is_encrypted() ? "s" : "", server.to_string(),
                  io::with_query(std::string(target), more_query));
  send(http::Head(307).add("Location", location).add("Cache-Control", "no-store"), "text/plain",
       "");
}

void HttpConversation::refuse(int status, std::string_view why) {
  leaves_input_unread_ = true;
  send(http::Head(status), "text/plain", fmt::format("{}\n", why));
}

void HttpConversation::drain() {
  if (std::exchange(is_draining_, true)) return;
  venue_.loop.arm(timeout_, venue_.drain_timeout);
  venue_.loop.defer(step_);
}

io::Task<bool> HttpConversation::finish() {
  while (!stream_.closed() && stream_.backlog() > 0) co_await changed();
  stream_.end_tls();
  while (!stream_.closed() && stream_.backlog() > 0) co_await changed();
  // Input that is unread would make the close a reset, which drops what the kernel has yet to send.
  if (!is_draining_) venue_.loop.arm(timeout_, venue_.drain_timeout);
  while (!stream_.closed() && (leaves_input_unread_ || stream_.receivable() > 0) &&
         !stream_.delivered()) {
    co_await io::Sleep(venue_.loop, kDeliveryPollInterval);
  }
  if (leaves_input_unread_ && !stream_.closed()) {
    shutdown(stream_.fd(), SHUT_WR);
    venue_.loop.arm(timeout_, kLingerTime);
    while (!stream_.closed()) {
      if (!stream_.receiving()) {
        inbox_.consume(inbox_.unread().size());
        stream_.receive(inbox_.space(http::kMaxHeadSize));
      }
      co_await changed();
    }
  }
  stream_.close();
  while (!wind_up() || !stream_.idle()) co_await changed();
  co_return true;
}

}  // namespace nrs::server
