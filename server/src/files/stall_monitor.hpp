#pragma once

#include "io/src/stream.hpp"

namespace nrs::server {

/// While reads wait for a loop's memory, ends the connections of clients that have stopped taking
/// their data.
class StallMonitor : io::NonMovable {
 public:
  /// A connection that may come to hold memory.
  class WatchedClient : public io::ListHook<>, io::NonMovable {
   public:
    /// `holds_data` says whether it has data that waits for the client.
    WatchedClient(StallMonitor& monitor, io::Stream& stream, std::function<bool()> holds_data)
        : stream_(stream), holds_data_(std::move(holds_data)) {
      monitor.watched_.push_back(*this);
    }

   private:
    friend class StallMonitor;
    io::Stream& stream_;
    std::function<bool()> holds_data_;
    std::uint64_t bytes_sent_ = 0;
    unsigned stalled_seconds_ = 0;
  };

  explicit StallMonitor(io::Loop& loop) : loop_(loop) {}

  /// A range of a vector read, which cannot be cut, has to wait for memory.
  void note_starved();

 private:
  void close_stalled();

  io::Loop& loop_;
  io::List<WatchedClient> watched_;
  io::Timer check_{[this] { close_stalled(); }};
};

}  // namespace nrs::server
