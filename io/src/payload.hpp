#pragma once

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <string_view>

#include "io/src/buffer.hpp"
#include "io/src/pipe.hpp"

namespace nrs::io {

/// Bytes on their way to a socket: part of a buffer, or all that is in a pipe.
struct Payload {
  Buffer buffer{};
  PipePool::Loan pipe{};
  std::uint32_t start = 0;
  std::uint32_t size = 0;

  static Payload copy_of(std::string_view bytes, BufferPool& buffers) {
    if (bytes.empty()) return {};
    Payload payload{.buffer = buffers.take(bytes.size()),
                    .size = static_cast<std::uint32_t>(bytes.size())};
    std::ranges::copy(bytes, payload.buffer.get());
    return payload;
  }

  /// Not for a pipe.
  [[nodiscard]] std::string_view bytes() const {
    assert(!pipe);
    return {buffer.get() + start, size};
  }

  /// The memory that it keeps from other use.
  [[nodiscard]] std::size_t footprint() const { return pipe ? size : capacity_of(buffer); }
};

}  // namespace nrs::io
