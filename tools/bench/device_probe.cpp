#include "tools/bench/device_probe.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <cmath>
#include <filesystem>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "server/src/disk/kernel_settings.hpp"
#include "tools/bench/evicting_engine.hpp"

namespace nrs::bench {
namespace {

namespace fs = std::filesystem;

// A scheduler that is told of such a device holds nothing back.
std::string unscheduled(const DeviceFigures& device) {
  return fmt::format("policy=fcfs device=1us,100GB/s,256,window=1s direct={:d}", device.is_direct);
}

std::string one_job_on(const FileSet& files) {
  return fmt::format("nrfiles={} filename_format={}", files.count, files.path("$filenum"));
}

// Space that is reserved at once lies in long extents.
Result<io::File> reserve(const std::string& path, std::uint64_t size) {
  std::error_code ignored;
  fs::create_directory(fs::path(path).parent_path(), ignored);
  io::UniqueFd fd(::open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!fd || (fallocate(fd.get(), 0, 0, static_cast<off_t>(size)) != 0 && errno != EOPNOTSUPP)) {
    return fail_errno("cannot create the files");
  }
  return io::File::adopt(std::move(fd), /*direct=*/true);
}

}  // namespace

// By Little's law, so many requests are served at once.
DeviceProfile DeviceFigures::profile() const {
  const double parallelism =
      std::clamp<double>(std::round(deep_iops * latency_ns / 1e9), 1, kDeepQueue);
  return {.positioning = Duration(std::llround(latency_ns)),
          .bytes_per_second = read_rate,
          .parallelism = static_cast<std::uint32_t>(parallelism),
          .write_bytes_per_second = write_rate};
}

Result<DeviceFigures> measure_writes(Steps& steps, std::uint64_t space, Duration runtime) {
  const std::string path = fmt::format("{}/probe", Plan::kUploads);
  DeviceFigures device;
  const Result<> reserved = reserve(path, space).map([&](const io::File& file) {
    device.disk = server::disk_of(file.device());
    device.read_ahead_kib = server::DiskSettings::of(device.disk).read_ahead_kib;
    device.is_direct = file.alignment() > 1;
  });
  if (!reserved) return fail(reserved.error());
  const auto stats = steps.run(
      "sequential writes",
      {fmt::format("{} filename={} rw=write bs=4m iodepth=8 scramble_buffers=0 end_fsync=1 "
                   "size={} runtime={}us",
                   unscheduled(device), path, space >> 22U << 22U,
                   runtime / std::chrono::microseconds(2))});
  if (!stats) return fail(stats.error());
  device.write_rate = stats->front().written.bandwidth();
  return remove_uploads().map([&] { return device; });
}

Result<> create_files(Steps& steps, const Plan& plan, const DeviceFigures& device) {
  for (const FileSet& files : {plan.small, plan.large}) {
    for (unsigned i = 0; i < files.count; ++i) {
      const auto file = reserve(files.path(std::to_string(i)), files.size);
      if (!file) return fail(file.error());
    }
    const auto written = steps.run(
        fmt::format("writing {} {} files", files.count, files.name),
        {fmt::format("{} {} file_service_type=sequential rw=write bs={} iodepth=4 end_fsync=1 "
                     "filesize={}",
                     unscheduled(device), one_job_on(files), plan.block, files.size)});
    if (!written) return fail(written.error());
  }
  return {};
}

Result<> measure_reads(Steps& steps, const Plan& plan, DeviceFigures& device) {
  const auto measure = [&](const std::string& name, const std::string& options, double& figure,
                           double (*figure_of)(const load::DirectionStats&)) {
    const std::string job = fmt::format("{} {} runtime={}us", unscheduled(device), options,
                                        plan.runtime / std::chrono::microseconds(2));
    return steps.run(name, {job}).map([&](const std::vector<load::JobStats>& stats) {
      figure = figure_of(stats.front().read);
    });
  };
  const std::string random = one_job_on(plan.small) + " file_service_type=random rw=randread bs=4k";
  return measure("sequential reads",
                 fmt::format("{} file_service_type=sequential bs={} iodepth=4 time_based",
                             one_job_on(plan.large), plan.block),
                 device.read_rate, [](const auto& reads) { return reads.bandwidth(); })
      .and_then([&] {
        return measure("random reads, one at a time", random, device.latency_ns,
                       [](const auto& reads) { return reads.latency_ns.mean(); });
      })
      .and_then([&] {
        return measure("random reads, many at a time",
                       fmt::format("{} iodepth={}", random, DeviceFigures::kDeepQueue),
                       device.deep_iops, [](const auto& reads) { return reads.iops(); });
      });
}

void evict_files(const Plan& plan) {
  for (const FileSet& files : {plan.small, plan.large}) {
    for (unsigned i = 0; i < files.count; ++i) evict(files.path(std::to_string(i)));
  }
}

Result<> remove_uploads() {
  std::error_code error;
  for (fs::directory_iterator file(Plan::kUploads, error); !error && file != end(file);) {
    fs::remove(*file, error);
    if (!error) file.increment(error);
  }
  if (error) return fail_errno("cannot remove the uploads", error.value());
  // Some file systems free the space, and discard it, only at their next commit.
  const io::UniqueFd folder(::open(Plan::kUploads, O_RDONLY | O_CLOEXEC));
  if (!folder || fsync(folder.get()) != 0) return fail_errno("cannot remove the uploads");
  return {};
}

}  // namespace nrs::bench
