#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "io/src/non_movable.hpp"

namespace nrs::io {

class BufferPool;

struct BufferReturn {
  BufferPool* pool = nullptr;
  std::uint32_t capacity = 0;
  void operator()(char* memory) const;
};

/// Memory on loan from a pool. It is aligned to its size or to a page, as O_DIRECT wants.
using Buffer = std::unique_ptr<char, BufferReturn>;

inline std::size_t capacity_of(const Buffer& buffer) {
  return buffer ? buffer.get_deleter().capacity : 0;
}

/// Recycles buffers for one thread, in sizes that are powers of two.
class BufferPool : NonMovable {
 public:
  static constexpr std::size_t kMinSize = 256;
  static constexpr std::size_t kMaxSize = 4 << 20;
  static constexpr std::size_t kMaxIdleBytes = 64 << 20;

  /// Returned buffers beyond `most_idle` bytes go back to the allocator.
  explicit BufferPool(std::size_t most_idle) : most_idle_(std::min(most_idle, kMaxIdleBytes)) {}
  BufferPool() = default;
  ~BufferPool();

  static constexpr std::size_t capacity_for(std::size_t size) {
    return std::bit_ceil(std::max(size, kMinSize));
  }

  /// `size` is at most kMaxSize.
  Buffer take(std::size_t size);

  [[nodiscard]] std::size_t lent_bytes() const { return lent_bytes_; }

 private:
  friend struct BufferReturn;
  std::vector<char*>& idle_of(std::size_t capacity);
  void give_back(char* memory, std::size_t capacity);

  std::array<std::vector<char*>, std::bit_width(kMaxSize)> idle_;
  std::size_t idle_bytes_ = 0;
  std::size_t most_idle_ = kMaxIdleBytes;
  std::size_t lent_bytes_ = 0;
};

}  // namespace nrs::io
