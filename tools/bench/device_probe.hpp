// Measures the device beneath the working directory, and makes the files that the mixes read.
#pragma once

#include "tools/bench/mixes.hpp"
#include "tools/bench/steps.hpp"

namespace nrs::bench {

struct DeviceFigures {
  static constexpr unsigned kDeepQueue = 64;

  std::string disk{};
  /// The kernel's, which decides how well arrival order does.
  std::optional<std::uint64_t> read_ahead_kib{};
  /// If not, the figures were measured through the page cache.
  bool is_direct = false;
  /// In bytes a second.
  double write_rate = 0;
  double read_rate = 0;
  /// Of random reads of 4 KiB.
  double latency_ns = 0;
  double deep_iops = 0;

  [[nodiscard]] DeviceProfile profile() const;
};

/// One step. It takes up to `space` for a while.
Result<DeviceFigures> measure_writes(Steps& steps, std::uint64_t space, Duration runtime);
/// Two steps.
Result<> create_files(Steps& steps, const Plan& plan, const DeviceFigures& device);
/// Three steps, on those files.
Result<> measure_reads(Steps& steps, const Plan& plan, DeviceFigures& device);

/// Drops the plan's files from the page cache.
void evict_files(const Plan& plan);
Result<> remove_uploads();

}  // namespace nrs::bench
