// What the kernel says of the machine and its block devices. Every call may block.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

namespace nrs::server {

/// Such as "sda", also for a partition; the bare number for a file system with no block device.
std::string disk_of(dev_t number);

/// The machine's memory, or the limit of this process's cgroup if that is lower.
std::uint64_t usable_memory();

/// The dirty bytes at which the kernel begins to write back by itself, on all devices together.
std::uint64_t background_write_threshold();

struct DiskSettings {
  static DiskSettings of(const std::string& disk);

  /// Where an administrator has given the disk a threshold of its own.
  std::uint64_t background_write_threshold = UINT64_MAX;
  std::optional<std::uint64_t> read_ahead_kib{};
};

/// The bytes for all buffers, if the operator has `stated` that many or 0.
inline std::uint64_t buffer_memory_for(std::uint64_t stated) {
  return stated > 0 ? stated : usable_memory() / 8;
}

}  // namespace nrs::server
