#pragma once

#include <array>
#include <span>

#include <nrs/io/result.hpp>
#include <nrs/request.hpp>

#include "tools/load/distributions.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {

/// The part of a file that a job reads.
struct Region {
  std::uint64_t start = 0;
  std::uint64_t length = 0;
};

/// The region that `instance` asks of one of its files, which may reach past `file_size`.
Region region_of(const JobInstance& instance, std::uint64_t file_size);

/// Chooses what a job reads next. It goes through its files in turn, and never ends.
class AccessPattern {
 public:
  /// `sizes` are those of the instance's files.
  static Result<AccessPattern> create(const JobInstance& instance,
                                      std::span<const std::uint64_t> sizes);

  /// Fills `blocks` for one request, in order of offset, and returns which file they are in.
  std::size_t next(std::span<Block> blocks, Direction direction = Direction::kRead);

  /// The bytes of one pass over all regions.
  [[nodiscard]] std::uint64_t pass_size() const { return pass_size_; }
  /// How many passes had been finished when the latest request was chosen.
  [[nodiscard]] std::uint64_t passes() const { return passes_; }

 private:
  struct File {
    Region region;  // a whole number of the smallest block
    std::uint64_t position = 0;
    std::array<std::uint64_t, 2>
        sequential_at{};  // as in fio, reads and writes each have their own
    std::uint64_t blocks = 0;
    std::uint64_t shuffle_key = 0;
    bool pass_is_done = false;
  };

  explicit AccessPattern(const JobInstance& instance)
      : job_(instance.job), random_(io::Random::mix(instance.seed)) {}
  std::uint32_t choose_length();
  Block next_block(File& file, Direction direction);

  const Job* job_;
  io::Random random_;
  std::vector<File> files_;
  std::size_t next_file_ = 0;
  std::size_t files_done_ = 0;
  std::uint64_t pass_size_ = 0;
  std::uint64_t passes_ = 0;
};

}  // namespace nrs::load
