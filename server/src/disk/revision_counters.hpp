#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace nrs::server {

/// Counts the changes that this server makes to each file, so that what was read before one is not
/// served after it. Files share counters, which can only cause a needless read. Any thread may
/// call.
class RevisionCounters {
 public:
  using Counter = std::atomic<std::uint64_t>;

  /// `object` is that of an io::File.
  Counter& of(std::uint64_t object) { return counters_[object % counters_.size()]; }

 private:
  std::array<Counter, 16'381> counters_{};
};

}  // namespace nrs::server
