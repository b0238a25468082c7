#pragma once

#include <compare>
#include <cstdint>

namespace nrs::server {

struct ByteRange {
  std::uint64_t offset = 0;
  std::uint32_t length = 0;

  [[nodiscard]] std::uint64_t end() const { return offset + length; }
  [[nodiscard]] bool contains(const ByteRange& other) const {
    return other.offset >= offset && other.end() <= end();
  }
  [[nodiscard]] bool overlaps(const ByteRange& other) const {
    return offset < other.end() && other.offset < end();
  }
  auto operator<=>(const ByteRange&) const = default;
};

}  // namespace nrs::server
