#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace nrs::server {

/// A set of files, of a fixed size: one may be pushed out by any other. Any thread may call.
class RecentFiles {
 public:
  /// `object` is that of an io::File.
  [[nodiscard]] bool contains(std::uint64_t object) { return slot_of(object) == object + 1; }
  /// Gives whether it is new.
  bool add(std::uint64_t object) { return slot_of(object).exchange(object + 1) != object + 1; }
  void remove(std::uint64_t object) {
    std::uint64_t expected = object + 1;
    slot_of(object).compare_exchange_strong(expected, 0);
  }

 private:
  std::atomic<std::uint64_t>& slot_of(std::uint64_t object) {
    return slots_[object % slots_.size()];
  }

  std::array<std::atomic<std::uint64_t>, 65'521> slots_{};
};

}  // namespace nrs::server
