#include "client/src/connection/multiplexer.hpp"

#include <algorithm>
#include <cassert>
#include <limits>

#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

using namespace std::chrono_literals;
using xroot::ResponseHeader;
using xroot::Status;

// A window at least this large is received in place, and the input then takes only this much.
constexpr std::size_t kInputSize = 16 << 10;
// Small replies come many to a receive, so an input that they keep filling grows.
constexpr std::size_t kMaxInputSize = 256 << 10;
constexpr std::size_t kMaxNoticeSize = 16 << 10;
// How many more timeouts a request may wait on a connection that is not silent.
constexpr int kMaxExtensions = 16;
// All that a server may ask one request to wait.
constexpr auto kMaxWait = 30min;
// An action, padding, and the header of the response inside.
constexpr std::size_t kWrapperSize = 8 + ResponseHeader::kSize;

bool carries_data(Status status) { return status == Status::kOk || status == Status::kOkSoFar; }

}  // namespace

Multiplexer::Call::Call(Multiplexer& owner, xroot::StreamId stream, ReplyReceiver& into,
                        OnReply on_answer)
    : id(stream),
      receiver(into),
      done(std::move(on_answer)),
      timer([this, &owner] { owner.on_timer(*this); }) {}

Multiplexer::Multiplexer(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket,
                         io::Clock::duration timeout, std::function<void(const Error&)> on_ended)
    : loop_(loop),
      buffers_(buffers),
      timeout_(timeout),
      on_ended_(std::move(on_ended)),
      handshake_(kMaxNoticeSize),
      notice_(kMaxNoticeSize),
      receive_size_(kInputSize),
      input_(kInputSize),
      stream_(loop, std::move(socket), step_) {
  // The handshake is answered on stream 0, which is the id that the first call gets.
  add_call(handshake_, [this](const Result<ReplyEnd>& answer) {
    if (!answer) close(answer.error());
  });
  stream_.send(xroot::view(xroot::handshake()));
  loop_.defer(step_);
}

void Multiplexer::call(xroot::Request request, ReplyReceiver& receiver, OnReply done) {
  if (free_ids_.empty() && calls_.size() > std::numeric_limits<xroot::StreamId>::max()) {
    done(fail(std::errc::no_buffer_space, "too many requests are in flight"));
    return;
  }
  Call& call = add_call(receiver, std::move(done));
  call.request = std::move(request);
  send(call);
}

Multiplexer::Call& Multiplexer::add_call(ReplyReceiver& receiver, OnReply done) {
  if (free_ids_.size() == calls_.size()) waiting_since_ = io::Clock::now();
  if (free_ids_.empty()) {
    free_ids_.push_back(static_cast<xroot::StreamId>(calls_.size()));
    calls_.emplace_back();
  }
  const xroot::StreamId id = free_ids_.back();
  free_ids_.pop_back();
  assert(!calls_[id]);
  calls_[id] = std::make_unique<Call>(*this, id, receiver, std::move(done));
  return *calls_[id];
}

void Multiplexer::send(Call& call) {
  const auto& [code, parameters, payload] = call.request;
  const xroot::RequestHeader header{call.id, code, parameters,
                                    static_cast<std::uint32_t>(payload.size())};
  stream_.send(xroot::view(header.encode()), io::Payload::copy_of(payload, buffers_));
  loop_.arm(call.timer, timeout_);
  loop_.defer(step_);
}

// A request may be late only because it is queued behind others, which a slow link is still
// serving.
void Multiplexer::on_timer(Call& call) {
  if (std::exchange(call.to_resend, false)) {
    send(call);
  } else if (io::Clock::now() < last_heard_ + timeout_ && ++call.extensions <= kMaxExtensions) {
    loop_.arm(call.timer, last_heard_ + timeout_);
  } else {
    const double seconds = std::chrono::duration<double>(timeout_).count();
    close({std::errc::timed_out, fmt::format("no reply within {:g} s", seconds)});
  }
}

void Multiplexer::end_call(Call& call, Result<ReplyEnd> result) {
  assert(calls_[call.id].get() == &call);
  const std::unique_ptr<Call> ended = std::move(calls_[call.id]);
  free_ids_.push_back(ended->id);
  ended->done(std::move(result));
}

bool Multiplexer::reclaim(const ReplyReceiver& receiver, std::function<void()> on_released) {
  if (!stream_.receiving() || !receiving_in_place_ || &frame_receiver() != &receiver) return false;
  on_released_ = std::move(on_released);
  stream_.interrupt_receive();
  return true;
}

std::optional<io::Clock::time_point> Multiplexer::silent_since() const {
  if (free_ids_.size() == calls_.size()) return std::nullopt;
  return std::max(last_heard_, waiting_since_);
}

void Multiplexer::start_tls(std::unique_ptr<io::Tls> tls) {
  stream_.start_tls(std::move(tls), input_.unread());
  input_.consume(input_.unread().size());
}

void Multiplexer::close(Error why) {
  if (!stream_.closed()) failure_ = std::move(why);
  stream_.close();
}

void Multiplexer::reject(std::string_view what) {
  close({std::errc::protocol_error, fmt::format("the server sent {}", what)});
}

// What arrived before the server hung up still counts: it may be the error that explains why.
void Multiplexer::step() {
  if (on_released_ && !stream_.receiving()) std::exchange(on_released_, {})();
  if (const std::size_t count = stream_.take_received(); count > 0 && !failure_) {
    last_heard_ = io::Clock::now();
    if (receiving_in_place_) {
      commit_body(count);
    } else {
      input_.commit(count);
      if (2 * count > receive_size_) receive_size_ = std::min(2 * receive_size_, kMaxInputSize);
    }
  }
  while (!failure_ && (frame_ ? take_body() : take_header())) {
  }
  if (!stream_.closed() && !stream_.receiving()) receive();
  stream_.flush();
  if (stream_.closed() && stream_.idle()) end();
}

// Both takes return false when they need more input.
bool Multiplexer::take_header() {
  const std::string_view unread = input_.unread();
  if (unread.size() < ResponseHeader::kSize) return false;
  ResponseHeader header = ResponseHeader::decode(unread.data());
  std::size_t used = ResponseHeader::kSize;
  if (header.status == Status::kAttention && header.size >= kWrapperSize) {
    if (unread.size() < used + kWrapperSize) return false;
    if (xroot::load<std::uint32_t>(&unread[used]) == xroot::kAsyncResponse) {
      const auto size = static_cast<std::uint32_t>(header.size - kWrapperSize);
      used += kWrapperSize;
      header = ResponseHeader::decode(&unread[used - ResponseHeader::kSize]);
      header.size = size;
    }
  }
  const bool is_status = header.status == Status::kStatus;
  const char* body = unread.data() + used;
  if (is_status) used += xroot::PageStatus::kSize;
  if (unread.size() < used) return false;
  input_.consume(used);
  const bool is_awaited =
      header.stream < calls_.size() && calls_[header.stream] && !calls_[header.stream]->to_resend;
  if (header.status != Status::kAttention && !is_awaited) {
    reject("something that is not an xroot reply to any request");
    return false;
  }
  if (is_status && !unwrap_status(header, body)) {
    reject("a status that is damaged, or is for other pages");
    return false;
  }
  if (header.status == Status::kOkSoFar && header.size > 0) {
    calls_[header.stream]->extensions = 0;
  }
  frame_ = header;
  return true;
}

// Makes `header` that of an ordinary frame with the status's data.
bool Multiplexer::unwrap_status(ResponseHeader& header, const char* body) {
  const auto status = xroot::PageStatus::decode(body);
  if (header.size != xroot::PageStatus::kSize || !status || status->stream != header.stream) {
    return false;
  }
  header = {header.stream, status->is_last ? Status::kOk : Status::kOkSoFar, status->data_size};
  return header.size == 0 || calls_[header.stream]->receiver.begin_pages(status->offset);
}

bool Multiplexer::take_body() {
  if (frame_->size == 0) {
    end_frame();
    return true;
  }
  if (input_.unread().empty()) return false;
  const std::span<char> window = frame_receiver().window(frame_->size);
  if (window.empty()) {
    reject("a reply that is too long");
    return false;
  }
  if (window.size() >= kInputSize) receive_size_ = kInputSize;
  const std::size_t count = std::min(input_.unread().size(), window.size());
  if (!frame_receiver().discards()) input_.unread().copy(window.data(), count);
  input_.consume(count);
  commit_body(count);
  return true;
}

void Multiplexer::receive() {
  const std::span<char> window = frame_ ? frame_receiver().window(frame_->size) : std::span<char>();
  receiving_in_place_ = window.size() >= kInputSize;
  if (receiving_in_place_) {
    stream_.receive(window, frame_receiver().discards() ? MSG_TRUNC : 0);
  } else {
    const std::span<char> space = input_.space(receive_size_);
    stream_.receive(space.first(std::min(space.size(), receive_size_)));
  }
}

ReplyReceiver& Multiplexer::frame_receiver() {
  return carries_data(frame_->status) ? calls_[frame_->stream]->receiver : notice_;
}

void Multiplexer::commit_body(std::size_t count) {
  assert(frame_ && count <= frame_->size);
  if (carries_data(frame_->status)) calls_[frame_->stream]->has_data = true;
  if (!frame_receiver().commit(count)) reject("a range that was not asked for");
  frame_->size -= static_cast<std::uint32_t>(count);
}

void Multiplexer::end_frame() {
  const ResponseHeader frame = *std::exchange(frame_, std::nullopt);
  std::string notice = notice_.take();
  if (frame.status == Status::kAttention) take_notice(notice);
  if (frame.status == Status::kAttention || frame.status == Status::kOkSoFar) return;
  Call& call = *calls_[frame.stream];
  switch (frame.status) {
    case Status::kOk: end_call(call, ReplyEnd{}); break;
    case Status::kRedirect: end_call(call, ReplyEnd{std::move(notice)}); break;
    case Status::kError: end_call(call, fail(xroot::decode_error(notice))); break;
    case Status::kWait: wait(call, notice, true); break;
    case Status::kWaitResponse: wait(call, notice, false); break;
    default: reject(fmt::format("the unknown status {}", static_cast<int>(frame.status)));
  }
}

void Multiplexer::take_notice(std::string_view body) {
  if (!body.starts_with(xroot::view(xroot::pack(xroot::kAsyncMessage))) ||
      !body.substr(4).starts_with(xroot::kStateNotice)) {
    return;
  }
  body.remove_prefix(4 + xroot::kStateNotice.size());
  condition_ = body == "draining" || body == "overloaded" ? body : "";
}

void Multiplexer::wait(Call& call, std::string_view body, bool then_resend) {
  if (body.size() < 4 || (then_resend && (call.has_data || &call.receiver == &handshake_))) {
    reject("a malformed wait");
    return;
  }
  const auto asked = std::chrono::seconds(std::max(xroot::load<std::int32_t>(body.data()), 1));
  const io::Clock::time_point now = io::Clock::now();
  call.first_wait = std::min(call.first_wait, now);
  const auto granted = std::min<io::Clock::duration>(asked, kMaxWait - (now - call.first_wait));
  if (granted <= 0s || (then_resend && granted < asked)) {
    close({std::errc::timed_out, "the server asks to wait for more than 30 minutes"});
    return;
  }
  call.to_resend = then_resend;
  loop_.arm(call.timer, then_resend ? granted : granted + timeout_);
  call.receiver.deferred();
}

// The kernel has let go of every receiver by now, so the calls can be failed.
void Multiplexer::end() {
  if (!failure_) failure_ = stream_.tls_failure();
  if (!failure_) {
    failure_ = stream_.error() != 0
                   ? fail_errno("connection lost", stream_.error()).value()
                   : Error{std::errc::connection_reset, "the server closed the connection"};
  }
  const Error why = *failure_;
  std::vector<std::unique_ptr<Call>> unanswered = std::move(calls_);
  std::erase_if(unanswered,
                [this](const auto& call) { return !call || &call->receiver == &handshake_; });
  std::exchange(on_ended_, {})(why);
  for (const auto& call : unanswered) call->done(fail(why));
}

}  // namespace nrs::client
