#include "io/src/stream.hpp"

#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cassert>
#include <cerrno>

namespace nrs::io {

Stream::Stream(Loop& loop, Socket socket, DeferredCall& on_change)
    : loop_(loop),
      socket_(std::move(socket.fd)),
      on_change_(on_change),
      bytes_queued_(socket.bytes_sent),
      bytes_sent_(socket.bytes_sent),
      tls_(std::move(socket.tls)) {
  if (socket_) loop_.attach(fd());
}

Stream::~Stream() {
  if (socket_) loop_.detach(fd());
}

void Stream::receive(std::span<char> into, int flags) {
  assert(!into.empty());
  assert(closed_ || !receiving());
  if (closed_) return;
  if (tls_) {
    wanted_ = into;
    discards_ = (flags & MSG_TRUNC) != 0;
    decrypt();
  } else {
    loop_.receive(receive_, fd(), into, flags);
  }
}

void Stream::interrupt_receive() {
  if (tls_) {
    wanted_ = {};
    loop_.defer(on_change_);
  } else {
    loop_.cancel(receive_);
  }
}

void Stream::on_received(int result) {
  const auto count = static_cast<std::size_t>(std::max(result, 0));
  if (result <= 0 && result != -ECANCELED) {
    close(-result);
  } else if (tls_ && !closed_) {
    tls_->commit_input(count);
    if (receiving()) decrypt();
  } else {
    received_ = tls_ ? 0 : count;
    loop_.defer(on_change_);
  }
}

std::size_t Stream::receivable() const {
  int count = 0;
  if (ioctl(fd(), SIOCINQ, &count) != 0) return 0;
  return static_cast<std::size_t>(count) + (tls_ ? tls_->input_size() : 0);
}

bool Stream::has_hung_up() const {
  pollfd watched{fd(), POLLRDHUP, 0};
  return closed_ || ::poll(&watched, 1, 0) > 0;
}

void Stream::watch_for_hangup() {
  if (!closed_ && !hangup_.pending()) loop_.poll(hangup_, fd(), POLLRDHUP);
}

void Stream::send(std::string_view header, Payload payload) {
  assert(header.size() <= kMaxHeaderSize && header.size() + payload.size > 0);
  assert(!tls_ || !payload.pipe);
  if (closed_) return;
  bytes_queued_ += header.size() + payload.size;
  const auto footprint = static_cast<std::uint32_t>(sizeof(QueuedSend) + payload.footprint());
  queued_.push_back({{},
                     0,
                     static_cast<std::uint8_t>(header.size()),
                     std::exchange(starts_record_, false),
                     footprint,
                     std::move(payload)});
  std::ranges::copy(header, queued_.back().header.begin());
  backlog_ += footprint;
  ++sends_queued_;
}

Stream::QueuedSend& Stream::first_chunk() {
  assert(backlog_ > 0);
  if (next_chunk_ == sending_.size()) {
    sending_.clear();
    sending_.swap(queued_);
    next_chunk_ = 0;
  }
  return sending_[next_chunk_];
}

void Stream::flush() {
  while (!closed_ && backlog() > 0 && !send_.pending() && !writable_.pending()) {
    if (tls_ && sends_done_ >= plain_sends_) {
      send_encrypted();
      return;
    }
    const QueuedSend& first = first_chunk();
    if (first.payload.pipe && first.header_start == first.header_end) {
      send_spliced();
    } else {
      send_gathered();
    }
  }
}

// Sends everything up to the next pipe in one call.
void Stream::send_gathered() {
  gathered_.clear();
  int flags = 0;
  std::span<QueuedSend> chunks = std::span(sending_).subspan(next_chunk_);
  if (tls_) chunks = chunks.first(std::min(chunks.size(), plain_sends_ - sends_done_));
  for (QueuedSend& chunk : chunks) {
    if (gathered_.size() + 2 > UIO_MAXIOV) break;
    const auto header_left = static_cast<std::size_t>(chunk.header_end - chunk.header_start);
    if (header_left > 0) gathered_.push_back({&chunk.header[chunk.header_start], header_left});
    const Payload& payload = chunk.payload;
    if (payload.pipe) {
      flags = MSG_MORE;
      break;
    }
    if (payload.size > 0) gathered_.push_back({payload.buffer.get() + payload.start, payload.size});
  }
  message_.msg_iov = gathered_.data();
  message_.msg_iovlen = gathered_.size();
  loop_.send(send_, fd(), message_, flags);
}

// A plain call, because io_uring would hand every splice to a worker thread.
void Stream::send_spliced() {
  const QueuedSend& chunk = sending_[next_chunk_];
  const int result = chunk.payload.pipe->drain(fd(), backlog_ > chunk.footprint);
  if (result > 0) {
    mark_sent(static_cast<std::size_t>(result));
    loop_.defer(on_change_);
  } else if (result == -EAGAIN) {
    loop_.poll(writable_, fd(), POLLOUT);
  } else {
    close(result < 0 ? -result : EPIPE);
  }
}

void Stream::on_sent(int result) {
  if (result < 0) {
    close(-result);
    return;
  }
  if (std::exchange(sends_cipher_, false)) {
    tls_->consume_output(static_cast<std::size_t>(result));
    // A handshake may have been waiting for the room.
    if (receiving()) decrypt();
  } else {
    mark_sent(static_cast<std::size_t>(result));
  }
  flush();
  loop_.defer(on_change_);
}

void Stream::mark_sent(std::size_t count) {
  bytes_sent_ += count;
  assert(bytes_sent_ <= bytes_queued_);
  while (count > 0) {
    QueuedSend& chunk = sending_[next_chunk_];
    const auto of_header = std::min<std::size_t>(count, chunk.header_end - chunk.header_start);
    const auto of_payload = std::min<std::size_t>(count - of_header, chunk.payload.size);
    count -= of_header + of_payload;
    chunk.header_start += static_cast<std::uint8_t>(of_header);
    chunk.payload.start += static_cast<std::uint32_t>(of_payload);
    chunk.payload.size -= static_cast<std::uint32_t>(of_payload);
    if (chunk.header_start < chunk.header_end || chunk.payload.size > 0) return;
    chunk.payload = {};
    backlog_ -= chunk.footprint;
    ++next_chunk_;
    ++sends_done_;
    assert((backlog_ == 0) == (sends_done_ == sends_queued_));
  }
}

bool Stream::check_writable() {
  if (closed_ || backlog() > 0 || writable_.pending()) return false;
  pollfd watched{fd(), POLLOUT, 0};
  if (::poll(&watched, 1, 0) > 0) return true;
  loop_.poll(writable_, fd(), POLLOUT);
  return false;
}

bool Stream::delivered() const {
  int unacknowledged = 0;
  return backlog() == 0 && (ioctl(fd(), SIOCOUTQ, &unacknowledged) != 0 || unacknowledged == 0);
}

void Stream::close(int error) {
  if (!std::exchange(closed_, true)) {
    error_ = error;
    wanted_ = {};
    shutdown(fd(), SHUT_RDWR);
  }
  loop_.defer(on_change_);
}

bool Stream::idle() const {
  return !receive_.pending() && !hangup_.pending() && !send_.pending() && !writable_.pending();
}

std::optional<Socket> Stream::release() {
  loop_.cancel(hangup_);
  if (closed_ || !idle() || backlog() > 0) return std::nullopt;
  closed_ = true;
  loop_.defer(on_change_);
  loop_.detach(fd());
  return Socket{std::move(socket_), std::move(tls_), bytes_sent_};
}

}  // namespace nrs::io
