#pragma once

#include <sys/uio.h>

#include <array>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "io/src/loop.hpp"
#include "io/src/payload.hpp"
#include "io/src/tls.hpp"

namespace nrs::io {

/// A connection that is on no loop.
struct Socket {
  UniqueFd fd;
  std::unique_ptr<Tls> tls{};
  std::uint64_t bytes_sent = 0;
};

/// A connected socket on a loop, with a queue of things to send. It reports every change by
/// deferring one call, in which its owner looks at the state and acts. Destroy it only when idle().
class Stream : NonMovable {
 public:
  static constexpr std::size_t kMaxHeaderSize = 24;

  Stream(Loop& loop, Socket socket, DeferredCall& on_change);
  Stream(Loop& loop, UniqueFd socket, DeferredCall& on_change)
      : Stream(loop, Socket{std::move(socket)}, on_change) {}
  ~Stream();

  [[nodiscard]] int fd() const { return socket_.get(); }

  /// Encrypts all that is sent from now on. `received` is what has come of the peer's handshake.
  /// No receive may be under way.
  void start_tls(std::unique_ptr<Tls> tls, std::string_view received);
  /// Queues the alert that tells an end from a cut, if it is encrypted. All must have been sent.
  void end_tls() {
    if (tls_ && !closed_) tls_->shut_down();
  }
  [[nodiscard]] bool is_encrypted() const { return tls_ != nullptr; }

  /// Starts a receive. `into` is in use for as long as receiving() holds.
  void receive(std::span<char> into, int flags = 0);
  /// Ends a pending receive soon, with or without data.
  void interrupt_receive();
  [[nodiscard]] bool receiving() const { return tls_ ? !wanted_.empty() : receive_.pending(); }
  /// The size of the last receive; 0 when asked again.
  std::size_t take_received() { return std::exchange(received_, 0); }
  /// The bytes that have reached the kernel and wait to be received.
  [[nodiscard]] std::size_t receivable() const;
  /// Whether the peer has left, even if some of what it sent is still to be received.
  [[nodiscard]] bool has_hung_up() const;
  /// For an owner that has paused receiving: the stream still closes if the peer leaves.
  void watch_for_hangup();

  /// Queues a short header, which is copied, and a payload. A closed stream drops them. An
  /// encrypted one takes no pipes.
  void send(std::string_view header, Payload payload = {});
  /// The next send starts a TLS record, if it is encrypted.
  void start_record() { starts_record_ = true; }
  /// Starts sending what is queued, in as few calls as it can.
  void flush();
  /// The memory that queued sends hold.
  [[nodiscard]] std::size_t backlog() const { return backlog_ + (tls_ ? tls_->output_size() : 0); }
  /// How many sends have been queued, and how many of those the kernel has taken.
  [[nodiscard]] std::uint64_t sends_queued() const { return sends_queued_; }
  [[nodiscard]] std::uint64_t sends_done() const { return sends_done_; }
  /// The same in bytes of plain text, since the connection was made.
  [[nodiscard]] std::uint64_t bytes_queued() const { return bytes_queued_; }
  [[nodiscard]] std::uint64_t bytes_sent() const { return bytes_sent_; }
  /// Whether the kernel would take a short send at once. If not, the owner hears when it may.
  bool check_writable();
  /// Whether the peer has acknowledged all that was queued.
  [[nodiscard]] bool delivered() const;

  /// Abandons the queue and brings pending operations to an end.
  void close(int error = 0);
  [[nodiscard]] bool closed() const { return closed_; }
  /// The errno that closed the stream; 0 if either side chose to.
  [[nodiscard]] int error() const { return error_; }
  /// Says more, if the cause was in TLS.
  [[nodiscard]] const std::optional<Error>& tls_failure() const { return tls_failure_; }
  [[nodiscard]] bool idle() const;

  /// Gives up the connection and closes the stream, once all is sent and nothing is pending.
  std::optional<Socket> release();

 private:
  struct QueuedSend {
    std::array<char, kMaxHeaderSize> header;
    std::uint8_t header_start;
    std::uint8_t header_end;
    bool starts_record;
    std::uint32_t footprint;
    Payload payload;
  };

  QueuedSend& first_chunk();
  void send_gathered();
  void send_spliced();
  void mark_sent(std::size_t count);
  void on_received(int result);
  void on_sent(int result);

  // stream_tls.cpp
  void decrypt();
  void send_encrypted();
  std::string_view take_into(std::span<char> room);
  void fail_tls(const Error& why);

  Loop& loop_;
  UniqueFd socket_;
  DeferredCall& on_change_;
  bool closed_ = false;
  int error_ = 0;

  std::size_t received_ = 0;
  Operation receive_{[this](int result) { on_received(result); }};
  Operation hangup_{
      [this](int events) { events == -ECANCELED ? loop_.defer(on_change_) : close(); }};

  // The kernel points into `sending_`, so new chunks gather in `queued_` until it is used up.
  std::vector<QueuedSend> queued_;
  std::vector<QueuedSend> sending_;
  std::size_t next_chunk_ = 0;
  std::size_t backlog_ = 0;
  std::uint64_t sends_queued_ = 0;
  std::uint64_t sends_done_ = 0;
  std::uint64_t bytes_queued_;
  std::uint64_t bytes_sent_;
  std::vector<iovec> gathered_;
  msghdr message_{};
  Operation send_{[this](int result) { on_sent(result); }};
  Operation writable_{[this](int /*events*/) { on_sent(0); }};

  std::unique_ptr<Tls> tls_;
  std::uint64_t plain_sends_ = 0;  // queued before TLS began
  bool sends_cipher_ = false;
  bool starts_record_ = false;
  std::span<char> wanted_;  // by the owner's receive
  bool discards_ = false;
  std::optional<Error> tls_failure_;
};

}  // namespace nrs::io
