#include "server/src/xroot/xroot_connection.hpp"

#include "io/src/http/request.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/xroot/config_query.hpp"

namespace nrs::server {
namespace {

using xroot::RequestCode;
using xroot::RequestHeader;

// Holds 170 reads. It grows for a larger request.
constexpr std::size_t kInputSize = 4096;
bool is_read(RequestCode code) {
  return code == RequestCode::kRead || code == RequestCode::kReadv ||
         code == RequestCode::kPageRead;
}

}  // namespace

XrootConnection::XrootConnection(XrootFrontend& frontend, io::Socket socket, ConnectionSlot slot)
    : Connection(frontend.connections, std::move(socket), std::move(slot)),
      responses_(stream_, frontend.connections.buffers),
      admission_(frontend.admission, io::peer_endpoint(stream_.fd()).host),
      frontend_(frontend),
      input_(kInputSize) {
  set_timeout(admission_.access()->options().login_timeout, "it has not logged in in time");
  if (admission_.is_flooding()) stream_.close();
}

std::string XrootConnection::statistics(std::string_view role, std::string_view letters) const {
  return StatsReply{role, frontend_.address_on(stream_), frontend_.started,
                    frontend_.admission.connections.total()}
      .encode(letters);
}

void XrootConnection::skip_login() {
  state_ = State::kServing;
  cancel_timeout();
}

void XrootConnection::begin_serving() {
  skip_login();
  on_admitted();
}

void XrootConnection::step() {
  if (stream_.closed()) {
    // The kernel may be writing to a window until the receive has ended.
    if (stream_.receiving() || !finish_pending() || !stream_.idle() || login_.is_busy()) return;
    if (const auto& failure = stream_.tls_failure()) {
      log(Level::kWarning, "ending the connection of {}: {}", admission_.client()->address,
          failure->message);
    }
    destroy();
    return;
  }
  follow_refusal();
  const std::size_t received = stream_.take_received();
  if (!receiving_in_place_) input_.commit(received);
  if (receiving_in_place_ && received > 0) on_data(received);
  last_input_ -= std::min(received, last_input_);
  bool more = true;
  while (more && !input_ended_ && can_take_more()) {
    if (expects_data()) {
      more = take_data();
    } else {
      more = state_ == State::kHandshake ? take_handshake() : take_request();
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
  if (!paused && has_answered_all() && !login_.is_busy() && stream_.backlog() == 0 &&
      check_delivered()) {
    stream_.close();
  }
}

bool XrootConnection::can_take_more() {
  if (expects_data()) return !data_window().empty();
  return stream_.backlog() < kMaxBacklog && login_.is_ready() && has_room(input_.unread());
}

// Small windows are filled from the input buffer, which takes the next requests too.
void XrootConnection::receive() {
  const std::span<char> window = expects_data() ? data_window() : std::span<char>();
  receiving_in_place_ = window.size() >= kInputSize;
  stream_.receive(receiving_in_place_ ? window : input_.space(wanted_));
}

// Returns false if the input buffer is empty.
bool XrootConnection::take_data() {
  if (input_.unread().empty()) return false;
  const std::span<char> window = data_window();
  const std::size_t count = input_.unread().copy(window.data(), window.size());
  input_.consume(count);
  on_data(count);
  return true;
}

bool XrootConnection::expects_input() const {
  return !is_draining() || (!input_ended_ && last_input_ > 0 && stream_.receivable() > 0);
}

bool XrootConnection::take_handshake() {
  const std::string_view received = input_.unread().substr(0, xroot::kHandshakeSize);
  if (!xroot::view(xroot::handshake()).starts_with(received)) {
    if (!pass_to_http()) reject("it speaks neither xroot nor HTTP");
    return false;
  }
  if (received.size() < xroot::kHandshakeSize) return false;
  input_.consume(received.size());
  responses_.ok(0, xroot::view(xroot::handshake_reply(frontend_.role)));
  state_ = State::kLogin;
  return true;
}

bool XrootConnection::pass_to_http() {
  const std::string_view received = input_.unread();
  if (is_draining() || (!http::begins_request(received) && !http::begins_tls(received))) {
    return false;
  }
  std::optional<io::Socket> socket = stream_.release();
  if (!socket) return false;
  frontend_.pass_to_http(
      {std::move(*socket), slot(), admission_.hand_over(), std::string(received)});
  input_.consume(received.size());
  return true;
}

// Returns false if the input buffer holds no whole request.
bool XrootConnection::take_request() {
  const std::size_t skipped = std::min(to_skip_, input_.unread().size());
  input_.consume(skipped);
  to_skip_ -= skipped;

  const std::string_view unread = input_.unread();
  if (unread.size() < RequestHeader::kSize) return false;
  const RequestHeader header = RequestHeader::decode(unread.data());
  const bool is_write =
      header.code == RequestCode::kWrite || header.code == RequestCode::kPageWrite;
  const bool known = xroot::is_known(header.code) && !is_write;
  const bool is_data = is_write && state_ == State::kServing && takes_data();
  const std::uint32_t unbuffered = is_data ? INT32_MAX : kMaxSkippedPayload;
  if (const auto limit = known ? kMaxPayload : unbuffered; header.payload_size > limit) {
    const std::string why = fmt::format("request {} carries {} bytes; the limit is {}",
                                        static_cast<int>(header.code), header.payload_size, limit);
    refuse(header.stream, {std::errc::filename_too_long, why});
    return false;
  }

  wanted_ = RequestHeader::kSize + (known ? header.payload_size : 0);
  if (unread.size() < wanted_) return false;
  input_.consume(wanted_);
  to_skip_ = known || is_data ? 0 : header.payload_size;
  handle(header, unread.substr(RequestHeader::kSize, wanted_ - RequestHeader::kSize));
  return true;
}

void XrootConnection::handle(const RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (header.code == RequestCode::kProtocol) {
    login_.negotiate(header, frontend_.role, input_);
  } else if (header.code == RequestCode::kLogin) {
    login_.log_in(header, payload);
  } else if (header.code == RequestCode::kAuth && login_.has_logged_in()) {
    login_.authenticate(header, std::string(payload));
  } else if (header.code == RequestCode::kBind) {
    const Result<> taken = login_.check_connection().and_then([&] { return bind(header); });
    if (!taken) responses_.error(id, taken.error());
  } else if (state_ != State::kServing &&
             (xroot::is_known(header.code) || login_.has_logged_in())) {
    responses_.error(id, {static_cast<std::errc>(EBADRQC),
                          login_.has_logged_in() ? "authenticate first" : "log in first"});
    // Its data would be taken for requests.
    if (header.code == RequestCode::kWritev) reject("it writes before it is admitted");
  } else if (state_ != State::kServing) {
    responses_.error(id, xroot::unsupported(header.code));
  } else if (header.code == RequestCode::kPing) {
    responses_.ok(id);
  } else if (header.code == RequestCode::kEndSession) {
    end_session(header);
  } else if (!payload.empty() && !is_read(header.code) && login_.needs_new_login() &&
             can_reconnect()) {
    responses_.error(id, {kRetryLater, "the token has expired; log in again"});
    drain();
  } else {
    serve(header, payload);
  }
  follow_refusal();
}

Result<> XrootConnection::bind(const RequestHeader& header) {
  return fail(xroot::unsupported(header.code));
}

void XrootConnection::follow_refusal() {
  if (const auto& why = login_.refusal(); why && !input_ended_) reject(*why);
}

void XrootConnection::end_other_session(const RequestHeader& header) {
  responses_.error(header.stream, no_such_session());
}

void XrootConnection::end_session(const RequestHeader& header) {
  if (header.parameters != login_.session_id() && header.parameters != xroot::Parameters{}) {
    end_other_session(header);
    return;
  }
  responses_.ok(header.stream);
  input_ended_ = true;
  drain();
}

void XrootConnection::reject(std::string_view why) {
  log_end(why);
  input_ended_ = true;
  drain();
}

void XrootConnection::drain() {
  // A receive that is under way may have filled the input buffer already.
  if (!is_draining()) last_input_ = stream_.receivable() + kMaxPayload;
  Connection::drain();
}

}  // namespace nrs::server
