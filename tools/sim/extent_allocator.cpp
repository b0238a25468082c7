#include "tools/sim/extent_allocator.hpp"

#include <algorithm>

namespace nrs::sim {
namespace {

// Addresses never wrap, with the most files of the largest size that a scenario can have.
constexpr std::uint64_t kOldFileExtent = 1ULL << 40U;

std::uint64_t preallocation_for(std::uint64_t file_size) {
  constexpr std::uint64_t kMebibyte = 1 << 20;
  if (file_size <= kMebibyte) return kMebibyte;
  if (file_size <= 4 * kMebibyte) return 2 * kMebibyte;
  return file_size <= 8 * kMebibyte ? 4 * kMebibyte : 8 * kMebibyte;
}

}  // namespace

void ExtentAllocator::map(std::uint64_t object, std::uint64_t offset, std::uint64_t length,
                          Direction direction, std::vector<ByteRange>& spans) {
  Extents& extents = files_[object];
  for (const std::uint64_t end = offset + length; offset < end;) {
    auto extent = extents.upper_bound(offset);
    if (extent != extents.begin()) --extent;
    const bool covers = extent != extents.end() && extent->first <= offset &&
                        offset < extent->first + extent->second.length;
    if (!covers) extent = allocate(extents, offset, end, direction);
    const std::uint64_t skipped = offset - extent->first;
    const ByteRange part{extent->second.address + skipped,
                         std::min(end - offset, extent->second.length - skipped)};
    if (!spans.empty() && spans.back().address + spans.back().length == part.address) {
      spans.back().length += part.length;
    } else {
      spans.push_back(part);
    }
    offset += part.length;
  }
}

// The extent is aligned in the file, and stops short of its neighbours.
ExtentAllocator::Extents::iterator ExtentAllocator::allocate(Extents& extents, std::uint64_t offset,
                                                             std::uint64_t end,
                                                             Direction direction) {
  const std::uint64_t size =
      direction == Direction::kRead ? kOldFileExtent : preallocation_for(end);
  std::uint64_t first = offset / size * size;
  std::uint64_t last = first + size;
  const auto next = extents.upper_bound(offset);
  if (next != extents.end()) last = std::min(last, next->first);
  if (next != extents.begin()) {
    first = std::max(first, std::prev(next)->first + std::prev(next)->second.length);
  }
  const ByteRange span{std::exchange(next_free_, next_free_ + (last - first)), last - first};
  return extents.emplace_hint(next, first, span);
}

}  // namespace nrs::sim
