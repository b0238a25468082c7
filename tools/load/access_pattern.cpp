#include "tools/load/access_pattern.hpp"

#include <algorithm>
#include <utility>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::load {
namespace {

constexpr std::uint64_t kFarthest = std::uint64_t{1} << 62U;

// A file whose size is within a range keeps it. Others get the same one in every run.
std::uint64_t size_by_filesize(const JobInstance& instance, std::size_t file,
                               std::uint64_t file_size) {
  const Job& job = *instance.job;
  const std::uint64_t least = job.filesize.value_or(SizeOrPercent()).of(file_size);
  if (job.largest_filesize <= least) return least;
  if (file_size >= least && file_size <= job.largest_filesize) return file_size;
  const std::uint64_t choices = (job.largest_filesize - least) / job.min_block() + 1;
  return least + io::Random::mix(io::Random::mix(instance.seed) + file) % choices * job.min_block();
}

Result<Region> usable_region(const JobInstance& instance, std::size_t file, std::uint64_t size) {
  const Job& job = *instance.job;
  const std::string_view name = io::without_query(instance.files[file]);
  const std::uint32_t block =
      std::max(job.reads ? job.io.read.min_block : 0, job.writes ? job.io.write.min_block : 0);
  Region region = region_of(instance, file, size);
  const bool is_share = job.size && job.size->is_percent;
  const bool may_extend = !job.reads || job.engine == Job::Engine::kNull;
  if (may_extend && !is_share) size = std::max(size, region.start + region.length);
  const std::uint64_t available = size - std::min(region.start, size);
  // A share of a file stops at its end; a number of bytes that is not there is a mistake.
  if (is_share) region.length = std::min(region.length, available);
  if (may_extend && region.length < block) {
    return fail(std::errc::invalid_argument, "{}: the job needs a size of a block or more", name);
  }
  if (region.length > available || region.length < block) {
    return fail(std::errc::invalid_argument, "{} has {} bytes, too few to read {} at offset {}",
                name, size, std::max<std::uint64_t>(region.length, block), region.start);
  }
  if (job.random && job.distribution.extent() > region.length) {
    return fail(std::errc::invalid_argument, "{}: the zones of random_distribution exceed {} bytes",
                name, region.length);
  }
  // As in fio, a sequential job also reads the block that its region ends in, if the file has it.
  if (!job.random) region.length = std::min(region.length + job.min_block() - 1, available);
  region.length -= region.length % job.min_block();
  if (region.length < block) {
    return fail(std::errc::invalid_argument, "{}: the job needs a size of two blocks or more",
                name);
  }
  return region;
}

// As in fio, a stride goes round until it has moved as many bytes as its region has, but only if it
// leaves the file. One that leaves the region and stays in the file ends there.
std::uint64_t bytes_of_pass(const JobInstance& instance, std::size_t file, Region region,
                            std::uint64_t file_size) {
  const Job& job = *instance.job;
  if (job.stride <= 0 || job.min_block() != job.max_block()) return region.length;
  const std::uint64_t step = job.min_block() + static_cast<std::uint64_t>(job.stride);
  const std::uint64_t steps =
      (std::min(region.length, region_of(instance, file, file_size).length) + step - 1) / step;
  return region.start + steps * step < file_size ? steps * job.min_block() : region.length;
}

}  // namespace

Region region_of(const JobInstance& instance, std::size_t file, std::uint64_t file_size) {
  const Job& job = *instance.job;
  const std::uint64_t increment =
      std::min(job.offset_increment.of(file_size), kFarthest / job.numjobs);
  Region region{std::min(job.offset.of(file_size), kFarthest) + instance.number * increment};
  if (job.offset.is_percent || job.offset_increment.is_percent) {
    region.start = (region.start + job.min_block() - 1) / job.min_block() * job.min_block();
  }
  if (job.filesize && job.filesize->value > 0) {
    const std::uint64_t whole = size_by_filesize(instance, file, file_size);
    region.length = whole - std::min(region.start, whole);
  } else if (job.size && job.size->value > 0) {
    region.length = job.size->of(file_size) / (job.size->is_percent ? 1 : instance.files.size());
  } else if (job.fill_device) {
    region.length = kFarthest / instance.files.size();
  } else {
    region.length = file_size - std::min(region.start, file_size);
  }
  region.length = std::min(region.length, kFarthest);
  return region;
}

Result<AccessPattern> AccessPattern::create(const JobInstance& instance,
                                            std::span<const std::uint64_t> sizes) {
  AccessPattern pattern(instance);
  for (std::size_t file = 0; file < sizes.size(); ++file) {
    const Result<Region> region = usable_region(instance, file, sizes[file]);
    if (!region) return fail(region.error());
    pattern.files_.push_back({.region = *region,
                              .pass_size = bytes_of_pass(instance, file, *region, sizes[file]),
                              .shuffle_key = pattern.random_.next()});
    pattern.pass_size_ = std::min(pattern.pass_size_ + pattern.files_.back().pass_size, kFarthest);
  }
  return pattern;
}

std::size_t AccessPattern::next(std::span<Block> blocks, Direction direction) {
  if (selector_.serves_each_once() ? selector_.is_pass_over() : covered_ >= pass_size_) {
    selector_.begin_pass();
    covered_ = 0;
    ++passes_;
  }
  const std::size_t index = selector_.next(random_);
  File& file = files_[index];
  bool is_finished = false;
  for (Block& block : blocks) {
    block = next_block(file, direction);
    covered_ += block.length;
    if (file.covered < file.pass_size) continue;
    file = {.region = file.region,
            .pass_size = file.pass_size,
            .shuffle_key = random_.next(),
            .blocks = file.blocks};
    is_finished = true;
  }
  if (is_finished) selector_.finish_file();
  if (blocks.size() > 1) std::ranges::sort(blocks, {}, &Block::offset);
  return index;
}

std::uint32_t AccessPattern::choose_length(const DirectionOptions& options) {
  if (options.min_block == options.max_block) return options.min_block;
  if (options.bssplit.empty()) {
    const std::uint64_t multiple = 1 + random_.below(options.max_block / options.min_block);
    return static_cast<std::uint32_t>(multiple) * options.min_block;
  }
  double percent = 100 * random_.fraction();
  for (const BlockShare& share : options.bssplit) {
    percent -= share.percent;
    if (percent < 0) return share.size;
  }
  return options.bssplit.back().size;
}

Block AccessPattern::next_block(File& file, Direction direction) {
  const DirectionOptions& options = job_->io[direction];
  const std::uint64_t size = file.region.length - file.region.length % options.min_block;
  const auto length =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(choose_length(options), size));
  Block& latest = file.latest[direction];
  const bool is_first_of_draw = requests_++ % job_->requests_per_draw == 0;
  const bool wants_draw = is_first_of_draw && (options.percentage_random == 100 ||
                                               random_.below(100) < options.percentage_random);
  const std::uint64_t end =
      latest.offset + (job_->repeats_offset && !is_first_of_draw ? 0 : latest.length);

  Block block{end, length};
  if (!job_->random) {
    block.offset = offset_after(latest, size, options.min_block);
  } else if (wants_draw || end + options.min_block > size) {
    block = random_block(file, direction, size, length);
  }
  block.length =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(block.length, size - block.offset));
  latest = block;
  file.covered += block.length;
  if (job_->gap > 0 && ++file.blocks % job_->run == 0) {
    const std::uint64_t skipped = random_.below(std::min(job_->gap, size) + 1);
    latest.offset += skipped;
    file.covered += skipped;
  }
  return {file.region.start + block.offset, block.length};
}

// A stride that leaves the region comes back in at its other end.
std::uint64_t AccessPattern::offset_after(Block latest, std::uint64_t size,
                                          std::uint32_t min_block) const {
  if (latest.length == 0) return 0;
  // A negative stride wraps, as do the sums that it makes negative.
  const auto stride = static_cast<std::uint64_t>(job_->stride);
  const std::uint64_t offset = latest.offset + latest.length + stride;
  if (offset < size && (job_->gap > 0 || offset + min_block <= size)) return offset;
  return job_->stride < 0 && size + stride < size ? std::min(size + stride, size - min_block) : 0;
}

Block AccessPattern::random_block(File& file, Direction direction, std::uint64_t size,
                                  std::uint32_t length) {
  const DirectionOptions& options = job_->io[direction];
  const std::uint64_t unit = options.alignment();
  if (!job_->norandommap && job_->distribution.kind == Distribution::Kind::kUniform &&
      unit == options.min_block) {
    return unvisited_block(file, direction, size, length);
  }
  // All instances of a job find the same blocks hot.
  const std::uint64_t place = job_->distribution.draw_scattered(
      (size - options.min_block) / unit + 1, unit, random_, job_->randseed);
  return {std::min(place, (size - length) / unit) * unit, length};
}

// As in fio, a request ends before the first block that has been visited.
Block AccessPattern::unvisited_block(File& file, Direction direction, std::uint64_t size,
                                     std::uint32_t length) {
  constexpr std::uint64_t kMostSteps = 256;
  const std::uint32_t unit = job_->io[direction].min_block;
  const bool is_shared = job_->io.read.min_block == job_->io.write.min_block;
  const Direction owner = is_shared ? Direction::kRead : direction;
  RandomMap& map = file.maps[owner];
  const std::uint64_t places = size / unit;
  const auto draw = [&] {
    if (map.drawn == places) map = {};
    return shuffled(map.drawn++, places, file.shuffle_key + static_cast<std::uint64_t>(owner));
  };
  std::uint64_t place = draw();
  if ((is_shared ? job_->max_block() : job_->io[direction].max_block) == unit) {
    return {place * unit, unit};
  }
  // fio moves on from a block that is taken, and so comes to the start of a free stretch.
  if (map.taken.contains(place)) {
    while (map.taken.contains(place)) place = draw();
    --map.drawn;  // the request may end before it
    const std::uint64_t lowest = place - std::min(place, kMostSteps);
    while (place > lowest && !map.taken.contains(place - 1)) --place;
  }
  map.taken.insert(place);
  std::uint32_t count = 1;
  while (count * unit < length && place + count < places && map.taken.insert(place + count)) {
    ++count;
  }
  return {place * unit, std::min(count * unit, length)};
}

}  // namespace nrs::load
