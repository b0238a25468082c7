#pragma once

#include "io/src/list.hpp"
#include "io/src/stream.hpp"

namespace nrs::server {

/// One loop's part of `buffer-memory`, apart from read-ahead. The fuller it is, the less a
/// connection may take; and if requests are kept waiting, clients that have stopped reading lose
/// their connections.
class MemoryBudget : io::Pinned {
 public:
  /// A connection that may come to hold memory.
  class Holder : public io::Link<>, io::Pinned {
   public:
    /// `holds_data` says whether it has data that waits for the client.
    Holder(MemoryBudget& budget, io::Stream& stream, std::function<bool()> holds_data)
        : stream_(stream), holds_data_(std::move(holds_data)) {
      budget.holders_.push_back(*this);
    }

   private:
    friend class MemoryBudget;
    io::Stream& stream_;
    std::function<bool()> holds_data_;
    std::uint64_t bytes_sent_ = 0;
    unsigned stalled_seconds_ = 0;
  };

  /// An eighth of `total` is for buffers that are idle.
  MemoryBudget(io::Loop& loop, std::size_t total)
      : buffers(total / 8), loop_(loop), eighth_(total / 8) {}

  /// Every credit shrinks to kCachedCredit.
  [[nodiscard]] bool is_low() const { return used() > 4 * eighth_; }
  /// A connection gets only what its socket takes at once, so one that stops reading holds nothing.
  [[nodiscard]] bool is_scarce() const { return used() > 6 * eighth_; }
  /// Even what is kept for those is gone.
  [[nodiscard]] bool is_spent() const { return used() > 7 * eighth_; }
  /// The most data for one buffer, while memory is scarce.
  [[nodiscard]] std::uint32_t largest_buffer() const { return is_spent() ? 4 << 10 : 32 << 10; }

  /// An element of a vector read, which cannot be cut, has to wait.
  void note_starved();

  io::BufferPool buffers;
  /// Of the requests themselves.
  std::size_t request_bytes = 0;
  /// This loop's part of what the ReadAheadBudget has given out, some of which is in `buffers`.
  std::size_t read_ahead_bytes = 0;

 private:
  [[nodiscard]] std::size_t used() const {
    return buffers.lent_bytes() - std::min(buffers.lent_bytes(), read_ahead_bytes) + request_bytes;
  }
  void close_stalled();

  io::Loop& loop_;
  std::size_t eighth_;
  io::List<Holder> holders_;
  io::Timer check_{[this] { close_stalled(); }};
};

}  // namespace nrs::server
