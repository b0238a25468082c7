#include "server/src/conversation.hpp"

#include <sys/random.h>

#include "io/src/fail.hpp"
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

}  // namespace

Conversation::Conversation(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket,
                           xroot::Role role, io::Clock::duration drain_timeout, OnEnded on_ended)
    : stream_(loop, std::move(socket), step_),
      replies_(stream_, buffers),
      loop_(loop),
      role_(role),
      drain_timeout_(drain_timeout),
      on_ended_(std::move(on_ended)),
      inbox_(kInboxSize) {
  loop_.arm(timeout_, kLoginTimeout);
  loop_.defer(step_);
}

void Conversation::step() {
  if (stream_.closed()) {
    if (wind_up() && stream_.idle()) std::exchange(on_ended_, {})(*this);
    return;
  }
  const std::size_t received = stream_.take_received();
  inbox_.commit(received);
  last_input_ -= std::min(received, last_input_);
  bool more = true;
  while (more && !input_ended_ && stream_.backlog() < kMaxBacklog && has_room(inbox_.unread())) {
    more = stage_ == Stage::kHandshake ? take_handshake() : take_request();
  }
  const bool paused = more && !input_ended_;
  advance();
  stream_.flush();
  if (!paused && expects_input()) {
    if (!stream_.receiving()) stream_.receive(inbox_.space(wanted_));
    return;
  }
  stream_.watch_for_hangup();
  if (!paused) close_when_delivered();
}

bool Conversation::expects_input() const {
  return !draining_ || (!input_ended_ && last_input_ > 0 && stream_.receivable() > 0);
}

bool Conversation::take_handshake() {
  const std::string_view received = inbox_.unread().substr(0, xroot::kHandshakeSize);
  if (!xroot::view(xroot::handshake()).starts_with(received)) {
    reject("it does not speak xroot");
    return false;
  }
  if (received.size() < xroot::kHandshakeSize) return false;
  inbox_.consume(received.size());
  replies_.ok(0, xroot::view(xroot::handshake_reply(role_)));
  stage_ = Stage::kLogin;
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
  const bool known = xroot::is_known(header.code);
  if (const auto limit = known ? kMaxPayload : kMaxSkippedPayload; header.payload_size > limit) {
    const std::string why = fmt::format("request {} carries {} bytes; the limit is {}",
                                        static_cast<int>(header.code), header.payload_size, limit);
    replies_.error(header.stream, {std::errc::filename_too_long, why});
    reject(why);
    return false;
  }

  wanted_ = RequestHeader::kSize + (known ? header.payload_size : 0);
  if (unread.size() < wanted_) return false;
  inbox_.consume(wanted_);
  to_skip_ = known ? 0 : header.payload_size;
  handle(header, unread.substr(RequestHeader::kSize, wanted_ - RequestHeader::kSize));
  return true;
}

void Conversation::handle(const RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (header.code == RequestCode::kProtocol) {
    replies_.ok(id, xroot::view(xroot::protocol_reply(role_)));
  } else if (header.code == RequestCode::kLogin) {
    log_in(header);
  } else if (stage_ != Stage::kServing && xroot::is_known(header.code)) {
    replies_.error(id, {static_cast<std::errc>(EBADRQC), "log in first"});
  } else if (header.code == RequestCode::kPing) {
    replies_.ok(id);
  } else if (header.code == RequestCode::kEndSession) {
    end_session(header);
  } else {
    serve(header, payload);
  }
}

void Conversation::log_in(const RequestHeader& header) {
  const xroot::StreamId id = header.stream;
  if (stage_ == Stage::kServing) {
    replies_.error(id, {static_cast<std::errc>(EBADRQC), "already logged in"});
  } else if (getrandom(id_.data(), id_.size(), GRND_INSECURE) < 0) {
    replies_.error(id, fail_errno("cannot make a session id").value());
  } else {
    stage_ = Stage::kServing;
    client_.user = xroot::login_user(header.parameters);
    client_.address = io::peer_endpoint(stream_.fd()).host;
    on_login(header.parameters);
    if (!draining_) timeout_.cancel();
    replies_.ok(id, xroot::view(id_));
  }
}

// A client that reconnects names its earlier session, which ended with its connection.
void Conversation::end_session(const RequestHeader& header) {
  if (header.parameters != id_ && header.parameters != xroot::Parameters{}) {
    replies_.error(header.stream, {std::errc::no_such_file_or_directory, "no such session"});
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
  loop_.arm(timeout_, drain_timeout_);
  loop_.defer(step_);
}

// Closing with input unread resets the connection, which would lose replies still on their way.
void Conversation::close_when_delivered() {
  if (!has_answered_all() || stream_.backlog() > 0) return;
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
