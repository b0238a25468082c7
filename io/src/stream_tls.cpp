// What a Stream does once it is encrypted. The kernel then sees only the buffers of the Tls.

#include <algorithm>

#include "io/src/stream.hpp"

namespace nrs::io {

void Stream::start_tls(std::unique_ptr<Tls> tls, std::string_view received) {
  assert(!receiving() && !tls_);
  tls_ = std::move(tls);
  plain_sends_ = sends_queued_;
  const std::span<char> room = tls_->input();
  tls_->commit_input(received.copy(room.data(), room.size()));
  if (received.size() > room.size()) close(EPROTO);
}

// Only a receive drives the handshake, and every owner has one under way while it expects a reply.
void Stream::decrypt() {
  // The kernel points into the input, which would move if it were read meanwhile.
  if (receive_.pending()) return;
  const Result<bool> is_ready = tls_->handshake();
  if (!is_ready) fail_tls(is_ready.error());
  std::size_t total = 0;
  while (!closed_ && *is_ready && total < wanted_.size()) {
    std::array<char, Tls::kRecordSize> discard_buffer;  // NOLINT(*-member-init)
    const std::span<char> rest = wanted_.subspan(total);
    const auto count = tls_->read(
        discards_ ? std::span(discard_buffer).first(std::min(rest.size(), discard_buffer.size()))
                  : rest);
    // What came before a failure is delivered first; the next call meets the failure again.
    if (!count && total == 0) fail_tls(count.error());
    if (count.value_or(0) == 0) break;
    total += *count;
  }
  if (total > 0) {
    received_ = total;
    wanted_ = {};
    loop_.defer(on_change_);
  } else if (!closed_ && !tls_->input().empty()) {
    loop_.receive(receive_, fd(), tls_->input(), 0);
  }
  flush();
}

void Stream::fail_tls(const Error& why) {
  if (why.message.empty()) {
    close();
    return;
  }
  // The alert tells the peer why.
  if (const std::string_view alert = tls_->output();
      !send_.pending() && sends_done_ >= plain_sends_) {
    ::send(fd(), alert.data(), alert.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  }
  tls_failure_ = why;
  close(EPROTO);
}

void Stream::send_encrypted() {
  while (!closed_ && backlog_ > 0 && tls_->can_write()) {
    std::array<char, Tls::kRecordSize> record;  // NOLINT(*-member-init)
    QueuedSend& first = first_chunk();
    const bool needs_no_copy =
        first.header_start == first.header_end && first.payload.size >= record.size();
    const std::string_view text =
        needs_no_copy ? first.payload.bytes().substr(0, record.size()) : take_into(record);
    if (const Result<> written = tls_->write(text); !written) fail_tls(written.error());
    if (needs_no_copy) mark_sent(text.size());
  }
  const std::string_view output = tls_->output();
  if (closed_ || output.empty()) return;
  gathered_.assign(1, {const_cast<char*>(output.data()), output.size()});
  message_.msg_iov = gathered_.data();
  message_.msg_iovlen = 1;
  sends_cipher_ = true;
  loop_.send(send_, fd(), message_, 0);
}

// The last send starts a record of its own. The stock client reads one reply each time that its
// socket is readable, so it would never see the second of two replies in the last record.
std::string_view Stream::take_into(std::span<char> room) {
  const std::uint64_t first = sends_done_;
  std::size_t size = 0;
  while (backlog_ > 0 && size < room.size()) {
    const QueuedSend& chunk = first_chunk();
    if (sends_done_ > first && (chunk.starts_record || sends_done_ + 1 == sends_queued_)) break;
    const std::span<char> rest = room.subspan(size);
    std::size_t count = 0;
    if (chunk.header_start < chunk.header_end) {
      const std::string_view header(chunk.header.data(), chunk.header_end);
      count = header.copy(rest.data(), rest.size(), chunk.header_start);
    } else {
      count = chunk.payload.bytes().copy(rest.data(), rest.size());
    }
    mark_sent(count);
    size += count;
  }
  return {room.data(), size};
}

}  // namespace nrs::io
