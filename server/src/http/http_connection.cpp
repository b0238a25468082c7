#include "server/src/http/http_connection.hpp"

#include "io/src/text.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/log.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kHttpInputSize = 4096;

// A client that is still sending would get a reset, and might never read why it is refused.
constexpr std::chrono::seconds kLingerTime{1};

// `head_size` is 0 while its end has not been received.
bool is_too_long(std::size_t head_size, std::size_t received) {
  return head_size > 0 ? head_size > http::kMaxHeadSize : received >= http::kMaxHeadSize;
}

}  // namespace

HttpConnection::HttpConnection(ConnectionSet& set, ClientHandover client)
    : Connection(set, std::move(client.socket), std::move(client.slot)),
      buffers_(set.buffers),
      admission_(std::move(client.admission)),
      input_(kHttpInputSize) {
  const std::string& received = client.received;
  const std::optional<io::TlsContext>& context = admission_.access()->tls();
  if (!http::begins_tls(received)) {
    input_.commit(received.copy(input_.space(received.size()).data(), received.size()));
  } else if (auto tls = context ? context->accept() : fail(Error())) {
    stream_.start_tls(std::move(*tls), received);
  } else {
    log(Level::kWarning, "ending the connection of {}: it wants TLS, and there is no certificate",
        admission_.client()->address);
    stream_.close();
  }
}

// The coroutine may destroy the connection, so it comes last.
void HttpConnection::step() {
  if (!receives_body_) input_.commit(stream_.take_received());
  advance();
  if (!std::exchange(has_started_, true)) {
    run();
  } else if (waiter_) {
    std::exchange(waiter_, {}).resume();
  } else {
    stream_.flush();
  }
}

void HttpConnection::Change::await_suspend(std::coroutine_handle<> waiter) const {
  connection.waiter_ = waiter;
  connection.advance();
  connection.stream_.flush();
}

io::Detached HttpConnection::run() {
  bool goes_on = true;
  while (goes_on) {
    goes_on = co_await next_request();
    if (goes_on) goes_on = co_await answer();
  }
  co_await finish();
  destroy();
}

io::Task<bool> HttpConnection::next_request() {
  std::size_t searched = 0;
  while (!stream_.closed()) {
    // Some clients end a request with one line too many.
    while (input_.unread().starts_with("\r\n")) input_.consume(2);
    const std::size_t size = http::head_size(input_.unread(), searched);
    if (is_too_long(size, input_.unread().size())) {
      request_ = {};
      refuse(431, fmt::format("the request's header is over {} bytes", http::kMaxHeadSize));
      break;
    }
    if (size > 0 && stream_.backlog() < kLowBacklog) {
      cancel_timeout();
      const Result<> parsed = request_.parse(input_.unread().substr(0, size));
      input_.consume(size);
      if (parsed) co_return true;
      request_ = {};
      refuse(400, parsed.error().message);
      break;
    }
    if (size == 0 && is_draining()) break;
    if (size == 0) searched = input_.unread().size();
    // The end of the input closes the stream, so all must have been sent by then.
    if (size == 0 && stream_.backlog() == 0 && !stream_.receiving()) {
      if (!has_timeout()) set_timeout(admission_.access()->options().login_timeout);
      stream_.receive(input_.space(std::max(2 * input_.unread().size(), kHttpInputSize)));
    }
    co_await changed();
  }
  co_return false;
}

// Returns whether the connection stays open.
io::Task<bool> HttpConnection::answer() {
  body_left_ = request_.body_size.value_or(0);
  chunks_.reset();
  if (!request_.body_size) chunks_.emplace();
  owes_continue_ = request_.has_body && !request_.is_old &&
                   io::lower_case(request_.field("Expect").value_or("")) == "100-continue";
  has_sent_head_ = sends_chunks_ = false;

  const Result<> outcome = co_await dispatch();
  if (outcome) {
    if (sends_chunks_) send_text("0\r\n\r\n");
  } else if (has_sent_head_) {
    // Only a body that is cut short can tell the client now.
    stream_.close(EIO);
  } else {
    send_error(outcome.error());
  }
  co_return request_.keeps_alive;
}

io::Task<Result<>> HttpConnection::dispatch() {
  Result<> outcome = admission_.check_connection(stream_.is_encrypted());
  request_.keeps_alive &= outcome.has_value();
  if (!outcome) co_return outcome;
  if (const std::optional<Method> method = method_of(request_);
      !method || method == Method::kOptions) {
    http::ResponseHead head(method ? 200 : 405);
    send(head.add("Allow", kAllowedMethods).add("DAV", "1"), "text/plain",
         method ? "" : "this method is not supported\n");
    co_return outcome;
  }
  if (!is_identified()) outcome = co_await identify();
  if (!outcome) co_return outcome;
  const Result<RequestTarget> target = target_of(request_.target);
  if (!target) co_return fail(target.error());
  co_return co_await respond(*target);
}

void HttpConnection::send_error(const Error& error) {
  // To a client that has shown nothing, a refusal is a request for a token.
  const bool wants_token = error.code == std::errc::permission_denied &&
                           request_.authorization.empty() && admission_.access()->takes_tokens();
  const int status = wants_token ? 401 : status_for(error.code);
  http::ResponseHead head(status);
  if (status == 401) head.add("WWW-Authenticate", "Bearer");
  if (status == 503) head.add("Retry-After", "1");
  send(std::move(head), "text/plain; charset=utf-8", io::printable(error.message) + '\n');
}

std::shared_ptr<const Identity> HttpConnection::client_for(const RequestTarget& target) const {
  const std::shared_ptr<const Identity>& client = admission_.client();
  // Anybody can say that a listing is relayed, so that must only ever take rights away.
  if (request_.method != "PROPFIND" || !target.parameter(kRelayedKey) ||
      !admission_.access()->check(*client, Action::kList, target.path()) ||
      !admission_.access()->check(*client, Action::kLook, target.path())) {
    return client;
  }
  return client->principal ? std::make_shared<Identity>("", *client->principal)
                           : std::make_shared<Identity>("");
}

bool HttpConnection::is_identified() const {
  return identified_by_ == admission_.access() && authorization_ == request_.authorization &&
         !admission_.client()->has_expired();
}

io::Task<Result<>> HttpConnection::identify() {
  const std::shared_ptr<const AccessControl> access = admission_.access();
  const std::optional<std::string_view> token = request_.bearer_token();
  identified_by_.reset();
  Result<> admitted;
  if (token && access->takes_tokens()) {
    if (!access->find_method(kTokenMethod, stream_.is_encrypted())) {
      co_return fail(kTlsRequired, "a token is taken only over TLS");
    }
    admitted = co_await admission_.authenticate_token(*token, stream_.is_encrypted());
  } else if (access->admits_anybody()) {
    admitted = admission_.admit({});
  } else {
    co_return fail(kAuthFailed, "this server needs a bearer token, over TLS");
  }
  request_.keeps_alive &= !admission_.refusal();
  if (!admitted) co_return admitted;
  if (admission_.needs_host_name()) co_await admission_.look_up_host();
  identified_by_ = access;
  authorization_ = request_.authorization;
  // The rules may have changed meanwhile, and need a name that is not known yet.
  if (admission_.access() != access) {
    co_return fail(kRetryLater, "the server has just been reconfigured");
  }
  co_return Result<>();
}

void HttpConnection::send_head(http::ResponseHead& head) {
  has_sent_head_ = true;
  leaves_input_unread_ |= has_unread_body();
  request_.keeps_alive &= !leaves_input_unread_ && !is_draining();

  if (!request_.keeps_alive) {
    head.add("Connection", "close");
  } else if (request_.is_old) {
    head.add("Connection", "keep-alive");
  }
  send_text(head.finish());
}

void HttpConnection::send_text(std::string_view text) {
  for (; !text.empty(); text.remove_prefix(std::min<std::size_t>(text.size(), kMaxDeviceRead))) {
    stream_.send({}, io::Payload::copy_of(text.substr(0, kMaxDeviceRead), buffers_));
  }
}

void HttpConnection::send(http::ResponseHead head, std::string_view content_type,
                          std::string_view body) {
  if (head.may_have_body()) {
    head.add("Content-Type", content_type).add("Content-Length", body.size());
  }
  send_head(head);
  if (request_.method != "HEAD") send_text(body);
}

// In HTTP/1.0 the end of the connection ends the body.
void HttpConnection::begin_chunks(http::ResponseHead head, std::string_view content_type) {
  request_.keeps_alive &= !request_.is_old;
  if (!request_.is_old) head.add("Transfer-Encoding", "chunked");
  send_head(head.add("Content-Type", content_type));
  sends_chunks_ = !request_.is_old && request_.method != "HEAD";
}

io::Task<Result<>> HttpConnection::send_chunk(std::string_view text) {
  const bool is_sent = !text.empty() && request_.method != "HEAD";
  if (stream_.backlog() >= kLowBacklog) expect_progress("it has stopped reading a response");
  while (!stream_.closed() && stream_.backlog() >= kLowBacklog) co_await changed();
  cancel_timeout();
  if (is_sent) {
    send_text(sends_chunks_ ? fmt::format("{:x}\r\n{}\r\n", text.size(), text) : std::string(text));
  }
  stream_.flush();
  co_return stream_.closed() ? fail(client_has_left()) : Result<>();
}

io::Task<bool> HttpConnection::wait() {
  stream_.watch_for_hangup();
  co_await changed();
  co_return true;
}

// The drain timeout must not be put off.
void HttpConnection::expect_progress(std::string_view why) {
  if (!is_draining()) set_timeout(admission_.access()->options().login_timeout, why);
}

void HttpConnection::redirect(const io::Endpoint& server, std::string_view more_query) {
  const std::string_view target = http::without_authority(request_.target);
  const std::string location =
      fmt::format("http{}://{}{}", stream_.is_encrypted() ? "s" : "", server.to_string(),
                  io::with_query(std::string(target), more_query));
  send(http::ResponseHead(307).add("Location", location).add("Cache-Control", "no-store"),
       "text/plain", "");
}

void HttpConnection::refuse(int status, std::string_view why) {
  leaves_input_unread_ = true;
  send(http::ResponseHead(status), "text/plain", fmt::format("{}\n", why));
}

io::Task<bool> HttpConnection::finish() {
  while (!stream_.closed() && stream_.backlog() > 0) co_await changed();
  stream_.end_tls();
  while (!stream_.closed() && stream_.backlog() > 0) co_await changed();
  // Input that is unread would make the close a reset, which drops what the kernel has yet to send.
  drain();
  while (!stream_.closed() && (leaves_input_unread_ || stream_.receivable() > 0) &&
         !check_delivered()) {
    co_await changed();
  }
  if (leaves_input_unread_ && !stream_.closed()) {
    shutdown(stream_.fd(), SHUT_WR);
    set_timeout(kLingerTime);
    while (!stream_.closed()) {
      if (!stream_.receiving()) {
        input_.consume(input_.unread().size());
        stream_.receive(input_.space(http::kMaxHeadSize));
      }
      co_await changed();
    }
  }
  stream_.close();
  while (!finish_pending() || !stream_.idle()) co_await changed();
  co_return true;
}

}  // namespace nrs::server
