#pragma once

#include <map>

#include "tools/load/block_data.hpp"
#include "tools/load/sparse_bitmap.hpp"

namespace nrs::load {

inline Error stopped_before_verifying() {
  return {std::errc::interrupted, "it was stopped before it had verified its blocks"};
}

/// fio's `verify` for one job instance: it fills the blocks that are written, remembers where they
/// went, and checks what comes back.
///
/// The bytes of each `verify_interval` follow from the run, the round, the file and the offset. So
/// one bit is enough to remember them, writes that overlap agree, and what an earlier run or round
/// has left does not pass for them.
class Verifier {
 public:
  /// Room for a header and some data.
  static constexpr std::uint64_t kShortestInterval = 64;

  struct Written {
    std::size_t file = 0;
    Block block;
  };

  explicit Verifier(const JobInstance& instance);

  void fill(std::size_t file, std::uint64_t offset, std::span<std::byte> bytes) const;
  void note_written(std::size_t file, Block block);
  [[nodiscard]] bool has_unchecked() const { return !unchecked_.empty(); }
  /// The one with the lowest file and offset.
  Written take_unchecked();
  /// None may be unchecked, and no write under way.
  void begin_round() { ++round_; }

  /// Reads end in any order, so an error names the lowest bad offset so far.
  Result<> check(std::size_t file, const client::Range& range);

 private:
  struct Fault {
    std::size_t file = 0;
    std::uint64_t offset = 0;
    std::string why;
  };

  struct Unchecked {
    std::uint64_t skew = 0;  // of the intervals, in the file
    SparseBitmap intervals;
  };

  [[nodiscard]] std::uint64_t seed_of(std::size_t file, std::uint64_t offset) const;
  void fill_interval(std::span<std::byte> bytes, std::uint64_t offset, std::uint64_t seed) const;
  std::span<const std::byte> expected(std::size_t length, std::uint64_t offset, std::uint64_t seed);
  /// Both give the length of the interval that begins `bytes`.
  tl::expected<std::size_t, Fault> check_own(std::span<const std::byte> bytes, std::size_t file,
                                             std::uint64_t offset);
  tl::expected<std::size_t, Fault> check_by_header(std::span<const std::byte> bytes,
                                                   std::uint64_t offset);

  const JobInstance& instance_;
  const VerifyOptions& options_;
  std::vector<std::uint64_t> tags_;  // by file
  std::uint64_t round_ = 0;
  std::map<std::size_t, Unchecked> unchecked_;
  std::vector<std::byte> expected_;
  std::optional<Fault> first_fault_;
};

}  // namespace nrs::load
