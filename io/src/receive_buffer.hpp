#pragma once

#include <algorithm>
#include <cassert>
#include <span>
#include <string_view>
#include <vector>

namespace nrs::io {

/// Bytes that are received and not yet parsed.
class ReceiveBuffer {
 public:
  explicit ReceiveBuffer(std::size_t capacity) : bytes_(capacity) {}

  [[nodiscard]] std::string_view unread() const { return {bytes_.data() + start_, end_ - start_}; }
  void consume(std::size_t count) {
    assert(count <= end_ - start_);
    start_ += count;
  }

  /// Where the next bytes go, with room for unread() to grow to `total`. This moves the unread
  /// bytes, so no receive may be under way.
  std::span<char> space(std::size_t total) {
    if (start_ > 0) std::ranges::copy(unread(), bytes_.begin());
    end_ -= start_;
    start_ = 0;
    if (bytes_.size() < total) bytes_.resize(total);
    return std::span(bytes_).subspan(end_);
  }
  void commit(std::size_t count) {
    assert(count <= bytes_.size() - end_);
    end_ += count;
  }

 private:
  std::vector<char> bytes_;
  std::size_t start_ = 0;
  std::size_t end_ = 0;
};

}  // namespace nrs::io
