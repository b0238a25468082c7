#include "server/src/conversation.hpp"

#include "io/src/fail.hpp"
#include "io/src/http/request.hpp"
#include "io/src/socket.hpp"
#include "server/src/limits.hpp"
#include "server/src/log.hpp"

namespace nrs::server {
namespace {

using xroot::RequestCode;
using xroot::RequestHeader;

// Holds 170 reads. It grows for a larger request.
constexpr std::size_t kInboxSize = 4096;
// No event says that the peer has acknowledged everything, so a draining session asks this often.
constexpr std::chrono::milliseconds kLingerInterval{10};

bool is_read(RequestCode code) {
  return code == RequestCode::kRead || code == RequestCode::kReadv ||
         code == RequestCode::kPageRead;
}

}  // namespace

Conversation::Conversation(Venue& venue, io::Socket socket, OnEnded on_ended)
    : stream_(venue.loop, std::move(socket), step_),
      replies_(stream_, venue.buffers),
      admission_(venue, replies_, step_),
      venue_(venue),
      on_ended_(std::move(on_ended)),
      inbox_(kInboxSize) {
  loop_.arm(timeout_, venue.gate->options().login_timeout);
  loop_.defer(step_);
  if (admission_.is_in_flood()) stream_.close();
}

void Conversation::skip_admission() {
  stage_ = Stage::kServing;
  timeout_.cancel();
}

void Conversation::step() {
  if (stream_.closed()) {
    // The kernel may be writing to a window until the receive has ended.
    if (stream_.receiving() || !wind_up() || !stream_.idle() || admission_.is_busy()) return;
    if (const auto& failure = stream_.tls_failure()) {
      log(Level::kWarning, "ending the connection of {}: {}", admission_.client()->address,
          failure->message);
    }
    std::exchange(on_ended_, {})(*this);
    return;
  }
  follow_admission();
  const std::size_t received = stream_.take_received();
  if (!receiving_in_place_) inbox_.commit(received);
  if (receiving_in_place_ && received > 0) on_data(received);
  last_input_ -= std::min(received, last_input_);
  bool more = true;
  while (more && !input_ended_ && can_take_more()) {
    if (expects_data()) {
      more = take_data();
    } else {
      more = stage_ == Stage::kHandshake ? take_handshake() : take_request();
    }
  }
  const bool paused = more && !input_ended_;
  advance();
  stream_.flush();
  if (!paused && expects_input()) {
    if (!stream_.receiving()) receive();
    return;
  }
  stream_.watch_for_hangup();
  if (!paused) close_when_delivered();
}

bool Conversation::can_take_more() {
  if (expects_data()) return !data_window().empty();
  return stream_.backlog() < kMaxBacklog && admission_.is_ready() && has_room(inbox_.unread());
}

// Small windows are filled from the inbox, which takes the next requests too.
void Conversation::receive() {
  const std::span<char> window = expects_data() ? data_window() : std::span<char>();
  receiving_in_place_ = window.size() >= kInboxSize;
  stream_.receive(receiving_in_place_ ? window : inbox_.space(wanted_));
}

// Returns false if the inbox is empty.
bool Conversation::take_data() {
  if (inbox_.unread().empty()) return false;
  const std::span<char> window = data_window();
  const std::size_t count = inbox_.unread().copy(window.data(), window.size());
  inbox_.consume(count);
  on_data(count);
  return true;
}

bool Conversation::expects_input() const {
  return !draining_ || (!input_ended_ && last_input_ > 0 && stream_.receivable() > 0);
}

bool Conversation::take_handshake() {
  const std::string_view received = inbox_.unread().substr(0, xroot::kHandshakeSize);
  if (!xroot::view(xroot::handshake()).starts_with(received)) {
    if (!pass_to_http()) reject("it speaks neither xroot nor HTTP");
    return false;
  }
  if (received.size() < xroot::kHandshakeSize) return false;
  inbox_.consume(received.size());
  replies_.ok(0, xroot::view(xroot::handshake_reply(venue_.role)));
  stage_ = Stage::kAdmission;
  return true;
}

// The other takes this one's place with its owner.
bool Conversation::pass_to_http() {
  const std::string_view received = inbox_.unread();
  if (draining_ || (!http::begins_request(received) && !http::begins_tls(received))) return false;
  std::optional<io::Socket> socket = stream_.release();
  if (!socket) return false;
  venue_.take_http({std::move(*socket), std::string(received), admission_.take_count()},
                   std::exchange(on_ended_, [](Guest& self) { delete &self; }));
  inbox_.consume(received.size());
  return true;
}

// Returns false if the inbox holds no whole request.
bool Conversation::take_request() {
  const std::size_t skipped = std::min(to_skip_, inbox_.unread().size());
  inbox_.consume(skipped);
  to_skip_ -= skipped;

  const std::string_view unread = inbox_.unread();
  if (unread.size() < RequestHeader::kSize) return false;
  const RequestHeader header = RequestHeader::decode(unread.data());
  const bool is_write =
      header.code == RequestCode::kWrite || header.code == RequestCode::kPageWrite;
  const bool known = xroot::is_known(header.code) && !is_write;
  const bool is_data = is_write && stage_ == Stage::kServing && takes_data();
  const std::uint32_t unbuffered = is_data ? INT32_MAX : kMaxSkippedPayload;
  if (const auto limit = known ? kMaxPayload : unbuffered; header.payload_size > limit) {
    const std::string why = fmt::format("request {} carries {} bytes; the limit is {}",
                                        static_cast<int>(header.code), header.payload_size, limit);
    replies_.error(header.stream, {std::errc::filename_too_long, why});
    reject(why);
    return false;
  }

  wanted_ = RequestHeader::kSize + (known ? header.payload_size : 0);
  if (unread.size() < wanted_) return false;
  inbox_.consume(wanted_);
  to_skip_ = known || is_data ? 0 : header.payload_size;
  handle(header, unread.substr(RequestHeader::kSize, wanted_ - RequestHeader::kSize));
  return true;
}

void Conversation::handle(const RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (header.code == RequestCode::kProtocol) {
    admission_.greet(header, inbox_);
  } else if (header.code == RequestCode::kLogin) {
    admission_.log_in(header, payload);
  } else if (header.code == RequestCode::kAuth && admission_.has_logged_in()) {
    admission_.authenticate(header, std::string(payload));
  } else if (header.code == RequestCode::kBind) {
    const Result<> taken = admission_.check_newcomer().and_then([&] { return bind(header); });
    if (!taken) replies_.error(id, taken.error());
  } else if (stage_ != Stage::kServing &&
             (xroot::is_known(header.code) || admission_.has_logged_in())) {
    replies_.error(id, {static_cast<std::errc>(EBADRQC),
                        admission_.has_logged_in() ? "authenticate first" : "log in first"});
    // Its data would be taken for requests.
    if (header.code == RequestCode::kWritev) reject("it writes before it is admitted");
  } else if (stage_ != Stage::kServing) {
    replies_.error(id, xroot::unsupported(header.code));
  } else if (header.code == RequestCode::kPing) {
    replies_.ok(id);
  } else if (header.code == RequestCode::kEndSession) {
    end_session(header);
  } else if (!payload.empty() && !is_read(header.code) && admission_.needs_new_login() &&
             can_reconnect()) {
    replies_.answer(id, fail(xroot::kComeBack, "the token has expired; log in again"));
    drain();
  } else {
    serve(header, payload);
  }
  follow_admission();
}

Result<> Conversation::bind(const RequestHeader& header) {
  return fail(xroot::unsupported(header.code));
}

void Conversation::follow_admission() {
  if (const auto& why = admission_.refusal(); why && !input_ended_) reject(*why);
  if (stage_ == Stage::kServing || !admission_.is_complete()) return;
  stage_ = Stage::kServing;
  if (!draining_) timeout_.cancel();
  on_admitted();
}

void Conversation::end_other_session(const RequestHeader& header) {
  replies_.error(header.stream, {std::errc::no_such_file_or_directory, "no such session"});
}

void Conversation::end_session(const RequestHeader& header) {
  if (header.parameters != admission_.session_id() && header.parameters != xroot::Parameters{}) {
    end_other_session(header);
    return;
  }
  replies_.ok(header.stream);
  input_ended_ = true;
  drain();
}

void Conversation::reject(std::string_view why) {
  log(Level::kWarning, "ending the connection of {}: {}",
      io::peer_endpoint(stream_.fd()).to_string(), why);
  input_ended_ = true;
  drain();
}

void Conversation::drain() {
  if (std::exchange(draining_, true)) return;
  // A receive that is under way may have taken an inbox full already.
  last_input_ = stream_.receivable() + kMaxPayload;
  loop_.arm(timeout_, venue_.drain_timeout);
  loop_.defer(step_);
}

// Closing with input unread resets the connection, which would lose replies still on their way.
void Conversation::close_when_delivered() {
  if (!has_answered_all() || admission_.is_busy() || stream_.backlog() > 0) return;
  if (stream_.delivered()) {
    stream_.close();
  } else {
    loop_.arm(linger_, kLingerInterval);
  }
}

void Conversation::on_timeout() {
  if (stream_.closed()) return;
  log(Level::kWarning, "ending the connection of {}: {}",
      io::peer_endpoint(stream_.fd()).to_string(),
      draining_ ? "it has not taken its replies in time" : "it has not logged in in time");
  stream_.close(ETIMEDOUT);
}

}  // namespace nrs::server
