#include "tools/load/access_pattern.hpp"

#include <algorithm>
#include <utility>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::load {

Region region_of(const JobInstance& instance, std::uint64_t file_size) {
  const Job& job = *instance.job;
  constexpr std::uint64_t kFarthest = std::uint64_t{1} << 62U;
  const std::uint64_t increment =
      std::min(job.offset_increment.of(file_size), kFarthest / job.numjobs);
  Region region{std::min(job.offset.of(file_size), kFarthest) + instance.number * increment};
  if (job.offset.is_percent || job.offset_increment.is_percent) {
    region.start = (region.start + job.min_block - 1) / job.min_block * job.min_block;
  }
  if (job.filesize && job.filesize->value > 0) {
    const std::uint64_t whole = job.filesize->of(file_size);
    region.length = whole - std::min(region.start, whole);
  } else if (job.size && job.size->value > 0) {
    region.length = job.size->of(file_size) / (job.size->is_percent ? 1 : instance.files.size());
  } else {
    region.length = file_size - std::min(region.start, file_size);
  }
  region.length = std::min(region.length, kFarthest);
  return region;
}

Result<AccessPattern> AccessPattern::create(const JobInstance& instance,
                                            std::span<const std::uint64_t> sizes) {
  const Job& job = *instance.job;
  AccessPattern pattern(instance);
  for (std::uint64_t size : sizes) {
    const std::string& name = instance.files[pattern.files_.size()];
    Region region = region_of(instance, size);
    const bool is_share = job.size && job.size->is_percent;
    if (!job.reads && !is_share) size = std::max(size, region.start + region.length);
    const std::uint64_t available = size - std::min(region.start, size);
    // A share of a file stops at its end; a number of bytes that is not there is a mistake.
    if (is_share) region.length = std::min(region.length, available);
    if (!job.reads && region.length < job.min_block) {
      return fail(std::errc::invalid_argument, "{}: the job needs a size of a block or more",
                  io::without_query(name));
    }
    if (region.length > available || region.length < job.min_block) {
      return fail(std::errc::invalid_argument, "{} has {} bytes, too few to read {} at offset {}",
                  io::without_query(name), size,
                  std::max<std::uint64_t>(region.length, job.min_block), region.start);
    }
    // As in fio, a sequential job also reads the block that its region ends in, if the file has it.
    if (!job.random) region.length = std::min(region.length + job.min_block - 1, available);
    region.length -= region.length % job.min_block;
    pattern.files_.push_back({.region = region, .shuffle_key = pattern.random_.next()});
    pattern.pass_size_ += region.length;
  }
  return pattern;
}

// A file that has been read through sits out until the others have, so one pass reads each once.
std::size_t AccessPattern::next(std::span<Block> blocks, Direction direction) {
  if (files_done_ == files_.size()) {
    for (File& file : files_) file.pass_is_done = false;
    files_done_ = 0;
    ++passes_;
  }
  std::size_t index = 0;
  do {
    index = std::exchange(next_file_, (next_file_ + 1) % files_.size());
  } while (files_[index].pass_is_done);

  for (Block& block : blocks) block = next_block(files_[index], direction);
  if (files_[index].pass_is_done) ++files_done_;
  if (blocks.size() > 1) std::ranges::sort(blocks, {}, &Block::offset);
  return index;
}

std::uint32_t AccessPattern::choose_length() {
  if (job_->min_block == job_->max_block) return job_->min_block;
  if (job_->bssplit.empty()) {
    const std::uint64_t multiple = 1 + random_.below(job_->max_block / job_->min_block);
    return static_cast<std::uint32_t>(multiple) * job_->min_block;
  }
  double percent = 100 * random_.fraction();
  for (const BlockShare& share : job_->bssplit) {
    percent -= share.percent;
    if (percent < 0) return share.size;
  }
  return job_->bssplit.back().size;
}

Block AccessPattern::next_block(File& file, Direction direction) {
  const std::uint64_t size = file.region.length;
  const std::uint64_t slots = size / job_->min_block;
  std::uint64_t length = std::min<std::uint64_t>(choose_length(), size);
  std::uint64_t& own_position = file.sequential_at[direction == Direction::kRead ? 0 : 1];
  std::uint64_t offset = own_position;
  if (job_->random) {
    std::uint64_t slot = 0;
    if (job_->zipf_theta) {
      // All copies of a job find the same blocks hot.
      slot = shuffled(Zipf(slots, *job_->zipf_theta).draw(random_), slots, job_->randseed);
    } else if (job_->norandommap) {
      slot = random_.below(slots);
    } else {
      slot = shuffled(file.position / job_->min_block, slots, file.shuffle_key);
    }
    offset = std::min(slot, (size - length) / job_->min_block) * job_->min_block;
  }
  length = std::min(length, size - offset);

  std::uint64_t step = length;
  if (job_->gap > 0 && ++file.blocks % job_->run == 0) {
    step += random_.below(std::min(job_->gap, size) + 1);
  }
  file.position += step;
  own_position += step;
  if (file.position >= size) {
    file.position = 0;
    file.sequential_at = {};
    file.shuffle_key = random_.next();
    file.pass_is_done = true;
  }
  return {file.region.start + offset, static_cast<std::uint32_t>(length)};
}

}  // namespace nrs::load
