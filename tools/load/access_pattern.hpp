#pragma once

#include <span>

#include <nrs/io/result.hpp>
#include <nrs/request.hpp>

#include "tools/load/file_selector.hpp"
#include "tools/load/sparse_bitmap.hpp"

namespace nrs::load {

/// The part of a file that a job reads or writes.
struct Region {
  std::uint64_t start = 0;
  std::uint64_t length = 0;
};

/// The region that `instance` asks of one of its files, which may reach past `file_size`.
Region region_of(const JobInstance& instance, std::size_t file, std::uint64_t file_size);

/// Chooses the file, the offset and the length of each request. It never ends.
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
  /// Sees to it that a random job comes to each block once in a pass.
  struct RandomMap {
    std::uint64_t drawn = 0;
    /// Only where a request may take several blocks.
    SparseBitmap taken{};
  };

  /// Offsets count from the start of the region.
  struct File {
    Region region;  // a whole number of the smallest block
    std::uint64_t pass_size = 0;
    std::uint64_t shuffle_key = 0;
    std::uint64_t covered = 0;
    std::uint64_t blocks = 0;
    ByDirection<Block> latest{};  // as in fio, reads and writes each go their own way
    ByDirection<RandomMap> maps{};
  };

  explicit AccessPattern(const JobInstance& instance)
      : job_(instance.job),
        random_(io::Random::mix(instance.seed)),
        selector_(*job_, instance.files.size()) {}

  std::uint32_t choose_length(const DirectionOptions& options);
  Block next_block(File& file, Direction direction);
  [[nodiscard]] std::uint64_t offset_after(Block latest, std::uint64_t size,
                                           std::uint32_t min_block) const;
  Block random_block(File& file, Direction direction, std::uint64_t size, std::uint32_t length);
  Block unvisited_block(File& file, Direction direction, std::uint64_t size, std::uint32_t length);

  const Job* job_;
  io::Random random_;
  FileSelector selector_;
  std::vector<File> files_;
  std::uint64_t requests_ = 0;
  std::uint64_t pass_size_ = 0;
  std::uint64_t covered_ = 0;  // in this pass
  std::uint64_t passes_ = 0;
};

}  // namespace nrs::load
