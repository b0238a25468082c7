#pragma once

#include <optional>

#include "io/src/cms/messages.hpp"
#include "io/src/receive_buffer.hpp"
#include "io/src/stream.hpp"
#include "io/src/task.hpp"

namespace nrs::server {

/// A connection between a manager and a subscriber. Await finish() before destroying it.
class ClusterLink : io::NonMovable {
 public:
  /// A peer that leaves this much unread is cut off.
  static constexpr std::size_t kMaxUnsent = 16 << 20;

  ClusterLink(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket);

  /// Fails when the link has closed, with the reason.
  io::Task<Result<cms::Message>> receive();
  void send(const cms::Message& message);
  /// receive() fails from now on, but what is queued is still sent.
  void stop_receiving(std::string why);
  void close(std::string why);
  /// Sends what is queued, if the peer takes it soon, and closes. Gives the reason.
  io::Task<std::string> finish(std::string why);

 private:
  std::optional<cms::Message> take_message();
  [[nodiscard]] std::string reason() const;

  io::Loop& loop_;
  io::BufferPool& buffers_;
  io::AsyncCondition changed_;
  io::DeferredCall on_change_{[this] { changed_.notify(); }};
  io::DeferredCall flush_{[this] { stream_.flush(); }};
  io::ReceiveBuffer input_{cms::Header::kSize + UINT16_MAX};
  io::Stream stream_;
  std::string why_closed_;
};

}  // namespace nrs::server
