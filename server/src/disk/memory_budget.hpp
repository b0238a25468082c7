#pragma once

#include <cassert>

#include "io/src/buffer.hpp"

namespace nrs::server {

/// One loop's part of `buffer-memory`, apart from read-ahead. The fuller it is, the less a
/// connection may take.
class MemoryBudget : io::NonMovable {
 public:
  /// An eighth of `total` is for buffers that are idle.
  explicit MemoryBudget(std::size_t total) : buffers(total / 8), eighth_(total / 8) {}
  ~MemoryBudget() { assert(request_bytes == 0 && read_ahead_bytes == 0); }

  /// Every credit shrinks to kCachedCredit.
  [[nodiscard]] bool is_low() const { return used() > 4 * eighth_; }
  /// A connection gets only what its socket takes at once, so one that stops reading holds nothing.
  [[nodiscard]] bool is_scarce() const { return used() > 6 * eighth_; }
  /// Even what is kept for those is gone.
  [[nodiscard]] bool is_spent() const { return used() > 7 * eighth_; }
  /// The most data for one buffer, while memory is scarce.
  [[nodiscard]] std::uint32_t largest_buffer() const { return is_spent() ? 4 << 10 : 32 << 10; }

  io::BufferPool buffers;
  /// Of the requests themselves.
  std::size_t request_bytes = 0;
  /// This loop's part of what the ReadAheadBudget has given out, some of which is in `buffers`.
  std::size_t read_ahead_bytes = 0;

 private:
  [[nodiscard]] std::size_t used() const {
    return buffers.lent_bytes() - std::min(buffers.lent_bytes(), read_ahead_bytes) + request_bytes;
  }

  std::size_t eighth_;
};

}  // namespace nrs::server
