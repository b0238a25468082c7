#pragma once

#include <map>
#include <unordered_map>
#include <vector>

#include <nrs/request.hpp>

namespace nrs::sim {

/// Part of a device.
struct ByteRange {
  std::uint64_t address = 0;
  std::uint64_t length = 0;

  bool operator==(const ByteRange&) const = default;
};

/// Places files on a device, as ldiskfs's mballoc does: a write to a new part of a file takes the
/// next free space, and more of it the larger the file has become.
class ExtentAllocator {
 public:
  /// Appends the spans of a range. A file that is read and was never written is in one piece.
  void map(std::uint64_t object, std::uint64_t offset, std::uint64_t length, Direction direction,
           std::vector<ByteRange>& spans);

 private:
  using Extents = std::map<std::uint64_t, ByteRange>;  // by offset

  Extents::iterator allocate(Extents& extents, std::uint64_t offset, std::uint64_t end,
                             Direction direction);

  std::unordered_map<std::uint64_t, Extents> files_;
  std::uint64_t next_free_ = 0;
};

}  // namespace nrs::sim
