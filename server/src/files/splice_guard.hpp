#pragma once

#include <optional>
#include <vector>

#include "io/src/delivery.hpp"
#include "server/src/files/read_request.hpp"

namespace nrs::server {

/// Holds back the end of each reply that has spliced data, until the client has its own copy of
/// that. A truncation meanwhile would have turned some of it into zeros, so the reply then ends
/// with an error if the file has changed.
class SpliceGuard : io::NonMovable {
 public:
  /// `on_change` is deferred when it has ended a reply.
  SpliceGuard(io::Loop& loop, io::SocketDiagnostics& sockets, const io::Stream& stream,
              ReadSink& sink, io::DeferredCall& on_change)
      : loop_(loop), sockets_(sockets), stream_(stream), sink_(sink), on_change_(on_change) {}

  /// How many bytes must be copied at the end of a reply, for the rest to be spliced. Nothing if
  /// this connection takes no spliced data.
  std::optional<std::uint32_t> copied_tail();

  /// All data of `request` has been queued.
  void hold(const ReadRequest& request);
  void abandon() { held_.clear(); }
  [[nodiscard]] std::size_t size() const { return held_.size(); }

 private:
  struct Held {
    std::shared_ptr<OpenFile> file;
    std::uint64_t spliced_until = 0;  // in the stream
    ReadId read;
  };

  void poll();
  void end_reply(const Held& held);

  io::Loop& loop_;
  io::SocketDiagnostics& sockets_;
  const io::Stream& stream_;
  ReadSink& sink_;
  io::DeferredCall& on_change_;
  std::optional<io::DeliveryTracker> tracker_;
  std::optional<std::uint32_t> copied_tail_;
  std::vector<Held> held_;
  Time waiting_since_;
  io::Timer poll_{[this] { poll(); }};
};

}  // namespace nrs::server
