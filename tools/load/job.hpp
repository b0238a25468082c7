#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <nrs/client/client.hpp>
#include <nrs/device.hpp>

#include "tools/load/io_log.hpp"

namespace nrs::load {

/// A number of bytes, or a percentage of a file's size.
struct SizeOrPercent {
  std::uint64_t value = 0;
  bool is_percent = false;

  [[nodiscard]] std::uint64_t of(std::uint64_t whole) const {
    return is_percent ? whole / 100 * value + whole % 100 * value / 100 : value;
  }
};

struct BlockShare {
  std::uint32_t size = 0;
  double percent = 0;

  bool operator==(const BlockShare&) const = default;
};

/// What a section of a job file asks for. The names and the defaults are fio's.
struct Job {
  static constexpr std::uint32_t kMaxBlock = 64 << 20;

  std::string section;  ///< $jobname in file names
  std::string name;
  std::uint32_t numjobs = 1;
  bool stonewall = false;
  bool new_group = false;
  bool group_reporting = false;
  std::vector<double> percentiles{1,  5,  10, 20, 30,   40,   50,    60,   70,
                                  80, 90, 95, 99, 99.5, 99.9, 99.95, 99.99};

  std::string directory;
  std::string filename;
  std::string filename_format = "$jobname.$jobnum.$filenum";
  std::uint32_t nrfiles = 1;
  bool direct = false;
  bool invalidate = true;
  bool allow_file_create = true;

  std::optional<SizeOrPercent> size;
  std::optional<SizeOrPercent> filesize;
  SizeOrPercent offset;
  SizeOrPercent offset_increment;
  std::optional<SizeOrPercent> io_size;
  std::uint64_t number_ios = 0;
  std::uint32_t loops = 1;

  bool reads = true;
  bool writes = false;
  /// If it does both.
  double read_fraction = 0.5;
  bool readonly = false;
  bool allow_mounted_write = false;
  /// After this many writes; never if 0.
  std::uint64_t fsync = 0;
  bool end_fsync = false;
  bool zero_buffers = false;
  bool refill_buffers = false;
  bool scramble_buffers = false;
  bool overwrite = false;
  bool exitall_on_error = false;
  /// An option that would change what is written, and that we lack.
  std::string unsupported_if_writing;
  bool random = false;
  bool norandommap = false;
  std::optional<double> zipf_theta;
  std::uint64_t randseed = 0x89;
  std::uint32_t min_block = 4096;
  std::uint32_t max_block = 4096;
  std::vector<BlockShare> bssplit;
  std::uint32_t iodepth = 1;
  bool randrepeat = true;
  /// Zero means all that are ready. For local files only.
  std::uint32_t iodepth_batch = 1;

  /// In place of all the above.
  std::shared_ptr<const IoLog> io_log;
  bool replay_no_stall = false;

  bool time_based = false;
  Duration runtime{};
  Duration ramp_time{};
  Duration startdelay{};
  Duration latest_startdelay{};
  Duration thinktime{};
  std::uint32_t thinktime_blocks = 1;
  std::uint64_t rate = 0;
  std::uint64_t rate_iops = 0;
  bool poisson = false;

  // Our own.
  std::string class_name;
  Duration deadline{};
  std::uint32_t vector = 1;
  /// A sequential job skips up to `gap` bytes after every `run` blocks.
  std::uint32_t run = 1;
  std::uint64_t gap = 0;
  std::string compare;
  client::Options client;
  // For local files only; a server has its own.
  std::optional<std::string> policy;
  std::optional<Duration> epoch;
  std::optional<std::string> device;
  std::optional<std::uint32_t> share;

  /// The options that have a value for each direction. They wait until `rw` is known.
  std::vector<std::pair<std::string, std::string>> per_direction;
  /// As they were written, for the report.
  std::vector<std::pair<std::string, std::string>> options;
};

/// One of a job's `numjobs` instances, which fio calls clones.
struct JobInstance {
  const Job* job = nullptr;
  std::uint32_t number = 0;
  std::uint64_t seed = 0;
  /// All URLs, or all local paths.
  std::vector<std::string> files;
  bool is_remote = false;

  [[nodiscard]] bool writes(std::size_t file) const {
    return job->io_log ? job->io_log->files[file].is_written : job->writes;
  }
  /// Whether the file must be there already.
  [[nodiscard]] bool needs(std::size_t file) const {
    return job->io_log ? job->io_log->files[file].is_read_first : job->reads;
  }
};

}  // namespace nrs::load
