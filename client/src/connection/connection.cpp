#include "client/src/connection/connection.hpp"

#include <cassert>

#include "client/src/connection/connection_pool.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

// A server that does not know a key echoes it.
Connection::Limits decode_limits(std::string_view reply) {
  Connection::Limits limits;
  const std::vector<std::string_view> lines = io::split(io::before_nul(reply), "\n");
  if (lines.size() < 2) return limits;
  const auto lower = [](std::size_t& limit, std::string_view text) {
    limit = std::clamp<std::size_t>(io::parse_number<std::size_t>(text).value_or(limit), 1, limit);
  };
  lower(limits.elements, lines[0]);
  lower(limits.element_size, lines[1]);
  return limits;
}

}  // namespace

Connection::Connection(ConnectionPool& connections, ServerAddress server)
    : connections_(connections),
      server_(std::move(server)),
      changed_(connections.loop()),
      dialer_(connections.loop(), connections.options().timeout) {}

io::Detached Connection::establish() {
  assert(!logged_in_ && !multiplexer_);
  const std::shared_ptr<Connection> alive = shared_from_this();
  Result<> accepted = co_await try_address();
  while (!accepted && !failure_ && !multiplexer_ && dialer_.has_more_addresses()) {
    dialer_.skip_address();
    accepted = co_await try_address();
  }
  if (!accepted) {
    if (multiplexer_) {
      close(accepted.error());
    } else {
      end(accepted.error());
    }
    co_return;
  }
  logged_in_ = true;
  changed_.notify();
  // This travels with the first open, so it costs no round trip.
  const xroot::Request query =
      xroot::query_request(xroot::QueryKind::kConfig, "readv_iov_max readv_ior_max version");
  const auto reply = co_await ask(query);
  is_nrsd_ = reply && reply->body.find("\nnrs ") != std::string::npos;
  begin_monitoring();
  limits_ = decode_limits(reply ? reply->body : "");
  changed_.notify();
}

// One address of a name may take connections, and never answer.
io::Task<Result<>> Connection::try_address() {
  const io::Endpoint& endpoint = server_;
  auto socket = co_await dialer_.dial(endpoint);
  if (!socket || failure_) {
    if (!failure_) failure_ = socket.error();
    co_return fail(*failure_);
  }
  has_replied_ = is_encrypted_ = false;
  multiplexer_ = std::make_unique<Multiplexer>(connections_.loop(), connections_.buffers(),
                                               std::move(*socket), connections_.options().timeout,
                                               [this](const Error& why) { on_socket_ended(why); });
  io::Timer reply_timer([this] {
    if (multiplexer_ && !has_replied_) multiplexer_->close({std::errc::timed_out, "no reply"});
  });
  if (dialer_.has_more_addresses()) {
    connections_.loop().arm(reply_timer, io::Dialer::kTimeForOneAddress);
  }
  Result<> accepted = co_await log_in();
  co_return accepted && !multiplexer_ ? fail_errno("connection lost", ECONNRESET) : accepted;
}

// Before the login, its calls fail next, and establish() decides.
void Connection::on_socket_ended(const Error& why) {
  if (logged_in_ || failure_) {
    end(why);
  } else {
    multiplexer_.reset();
  }
}

void Connection::begin_monitoring() {
  const Options& options = connections_.options();
  if (is_redirector()) return;
  const auto set = [this](std::string text) {
    post({xroot::RequestCode::kSet, {}, std::move(text)});
  };
  if (!options.tag.empty()) set("appid " + options.tag);
  if (is_nrsd_) set("nrs.notify");
  is_traced_ = is_nrsd_ && options.on_trace;
  if (is_traced_) set("nrs.trace on");
  if (!is_nrsd_) {
    connections_.note_gap_in_trace(server_, {std::errc::not_supported, "it keeps no trace"});
  }
}

io::Task<Result<>> Connection::fetch_trace() {
  constexpr std::size_t kMaxTraceReply = 2 << 20;
  // The server's whole store of them, however fast it adds more.
  constexpr int kMaxReplies = 16;
  const xroot::Request query = xroot::query_request(xroot::QueryKind::kOpaque, "nrs.trace");
  for (int replies = 0; is_traced_ && replies < kMaxReplies; ++replies) {
    const auto reply = co_await ask(query, kMaxTraceReply);
    if (!reply) co_return fail(reply.error());
    if (!reply->body.empty()) connections_.options().on_trace(reply->body);
    if (reply->body.size() < kMaxTraceReply / 4) break;
  }
  co_return Result<>();
}

io::Detached Connection::fetch_trace_in_background() {
  const std::shared_ptr<Connection> alive = shared_from_this();
  std::ignore = co_await fetch_trace();
}

io::Task<Result<>> Connection::ready() {
  while (!logged_in_ && !failure_) co_await changed_.wait();
  co_return failure_ ? fail(*failure_) : Result<>();
}

void Connection::call(xroot::Request request, ReplyReceiver& receiver, OnReply done) {
  if (failure_) {
    done(fail(*failure_));
  } else if (!multiplexer_) {
    done(fail_errno("connection lost", ECONNRESET));
  } else {
    multiplexer_->call(std::move(request), receiver, std::move(done));
    constexpr std::size_t kCallsForEachFetch = 256;
    if (is_traced_ && ++calls_made_ % kCallsForEachFetch == 0) fetch_trace_in_background();
  }
}

void Connection::post(xroot::Request request) {
  const auto ignored = std::make_shared<TextReceiver>(kMaxReply);
  call(std::move(request), *ignored, [ignored](const Result<ReplyEnd>&) {});
}

io::Task<Result<Connection::Reply>> Connection::ask_once(const xroot::Request& request,
                                                         std::size_t limit) {
  TextReceiver body(limit);
  io::AsyncCondition answered(connections_.loop());
  std::optional<Result<ReplyEnd>> answer;
  call(request, body, [&](Result<ReplyEnd> result) {
    answer = std::move(result);
    answered.notify();
  });
  while (!answer) co_await answered.wait();
  if (!*answer) co_return fail(answer->error());
  co_return Reply{body.take(), (*answer)->redirect};
}

io::Task<Connection::Limits> Connection::limits() {
  while (!limits_) co_await changed_.wait();
  co_return *limits_;
}

bool Connection::reclaim(const ReplyReceiver& receiver, std::function<void()> on_released) {
  return multiplexer_ && multiplexer_->reclaim(receiver, std::move(on_released));
}

bool Connection::is_silent_for(io::Clock::duration time) const {
  const auto since = logged_in_ && multiplexer_ ? multiplexer_->silent_since() : created_;
  return since && io::Clock::now() > *since + time;
}

void Connection::close(const Error& why) {
  if (!failure_) failure_ = why;
  dialer_.cancel();
  if (multiplexer_) multiplexer_->close(why);
}

void Connection::end(const Error& why) {
  if (!failure_) failure_ = why;
  if (logged_in_) connections_.note_lost(server_);
  if (is_traced_ && calls_made_ > 0) connections_.note_gap_in_trace(server_, *failure_);
  multiplexer_.reset();
  changed_.notify();
  connections_.forget(*this);
}

}  // namespace nrs::client
