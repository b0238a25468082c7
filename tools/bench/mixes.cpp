#include "tools/bench/mixes.hpp"

#include <algorithm>
#include <bit>

#include <fmt/core.h>

namespace nrs::bench {
namespace {

constexpr std::uint64_t kMebibyte = 1 << 20;
// xrdcp keeps four requests of this size in flight.
constexpr std::uint64_t kCopyBlock = 8 * kMebibyte;

// The space is in so many parts: one for each small file, four for each large one, and the rest for
// the uploads that run beside the light reader.
constexpr std::uint64_t kParts = 50;
constexpr unsigned kSmallFiles = 32;
constexpr unsigned kLargeFiles = 2;
constexpr std::uint64_t kPartsOfLargeFile = 4;
constexpr std::uint64_t kUploadParts = kParts - kSmallFiles - kLargeFiles * kPartsOfLargeFile;

std::string jobs_on(const FileSet& files, unsigned count) {
  return fmt::format("numjobs={} filename_format={}", count, files.path("$jobnum"));
}

std::string copies(const Plan& plan, const FileSet& files) {
  return fmt::format("{} bs={} iodepth=4", jobs_on(files, files.count), plan.block);
}

std::string uploads(const Plan& plan, unsigned count, std::uint64_t total) {
  return fmt::format(
      "numjobs={} filename_format={}/$jobnum rw=write bs={} iodepth=4 scramble_buffers=0 size={}",
      count, Plan::kUploads, plan.block,
      std::max<std::uint64_t>(total / count / plan.block, 1) * plan.block);
}

}  // namespace

Plan::Plan(std::uint64_t total_space, Duration measured_time)
    : space(total_space),
      runtime(measured_time),
      block(std::min(kCopyBlock, std::bit_floor(space / kParts / 16))) {
  small = {"small", kSmallFiles, space / kParts / block * block};
  large = {"large", kLargeFiles, small.size * kPartsOfLargeFile};
}

bool Plan::has_long_files() const { return block == kCopyBlock; }

Mix upload_mix(const Plan& plan, double write_rate) {
  const double seconds = std::chrono::duration<double>(plan.ramp_time() + plan.runtime).count();
  // The server reserves space ahead of each.
  const std::uint64_t total =
      std::min(plan.space / 3 * 2, static_cast<std::uint64_t>(write_rate * seconds));
  return {"uploads", {{"8 uploads", uploads(plan, 8, total) + " end_fsync=1"}}, false};
}

std::vector<Mix> reading_mixes(const Plan& plan) {
  // As ROOT asks: 128 baskets at a time, in runs of eight, that cover a quarter of 32 MiB.
  const UserLoad analysis{"32 analysis jobs", jobs_on(plan.small, kSmallFiles) +
                                                  " vector=128 bsrange=4k-124k run=8 gap=3m"};
  const UserLoad light{"a light reader, p99",
                       jobs_on(plan.large, 1) + " rw=randread bs=16k thinktime=20ms",
                       UserLoad::Figure::kLatency};
  // Without syncs, the page cache would take all that they write in so short a time.
  const UserLoad few_uploads{"  and 4 uploads", uploads(plan, 4, plan.small.size * kUploadParts),
                             UserLoad::Figure::kBandwidth, "fsync=8"};
  const UserLoad heavy{"  beside 32 copies", copies(plan, plan.small)};
  return {{"copies", {{"32 copies", heavy.options}}},
          {"analysis", {analysis}},
          {"two users", {{"a user with 2 copies", copies(plan, plan.large)}, heavy}},
          {"a light reader", {light, heavy, few_uploads}}};
}

}  // namespace nrs::bench
