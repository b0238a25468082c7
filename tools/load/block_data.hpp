// The bytes that a job writes.
#pragma once

#include <span>

#include "tools/load/job.hpp"

namespace nrs::load {

/// `offset` is that of `block` in its file.
void fill_with_pattern(std::span<std::byte> block, const Pattern& pattern, std::uint64_t offset);
/// The same seed gives the same bytes, and no two seeds have any in common.
void fill_with_data(std::span<std::byte> block, const DataOptions& options, std::uint64_t offset,
                    std::uint64_t seed);

/// The memory that a job's writes come from. Its blocks are aligned to a page.
class WriteBuffer {
 public:
  /// So many `slots` may be in use at once.
  WriteBuffer(const Job& job, std::size_t slots, std::uint64_t seed);

  /// Both hold until the next call for the same slot.
  std::span<std::byte> unfilled(std::size_t slot, std::size_t length);
  std::span<std::byte> filled(std::size_t slot, Block block);

 private:
  const DataOptions& options_;
  io::Random random_;
  std::uint64_t seed_;  // of the latest block
  bool is_constant_;
  std::size_t slots_;
  std::size_t slot_size_;
  std::vector<std::byte> memory_;
};

}  // namespace nrs::load
