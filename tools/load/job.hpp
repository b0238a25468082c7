#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <nrs/client/client.hpp>
#include <nrs/device.hpp>

#include "tools/load/distributions.hpp"
#include "tools/load/io_log.hpp"
#include "tools/load/steady_state.hpp"

namespace nrs::load {

inline constexpr std::array<Direction, 2> kDirections{Direction::kRead, Direction::kWrite};

/// A value for reads, and one for writes.
template <class Value>
struct ByDirection {
  Value read{};
  Value write{};

  Value& operator[](Direction direction) { return direction == Direction::kRead ? read : write; }
  const Value& operator[](Direction direction) const {
    return direction == Direction::kRead ? read : write;
  }
};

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
};

/// The options that fio takes as `READS,WRITES`.
struct DirectionOptions {
  std::uint32_t min_block = 4096;
  std::uint32_t max_block = 4096;
  std::vector<BlockShare> bssplit{};
  /// Of random offsets; min_block if 0.
  std::uint32_t blockalign = 0;
  unsigned percentage_random = 100;
  std::uint64_t rate = 0;
  std::uint64_t rate_iops = 0;
  std::uint64_t rate_min = 0;
  std::uint64_t rate_iops_min = 0;
  Duration max_latency{};

  [[nodiscard]] std::uint32_t alignment() const { return blockalign > 0 ? blockalign : min_block; }
  [[nodiscard]] bool has_rate() const { return rate > 0 || rate_iops > 0; }
};

/// Bytes that are repeated to fill a block.
struct Pattern {
  std::string bytes;
  /// Where eight of them stand for the block's offset, which fio writes as %o.
  std::vector<std::size_t> offset_fields{};

  [[nodiscard]] bool empty() const { return bytes.empty(); }
};

struct DataOptions {
  bool zero_buffers = false;
  bool refill_buffers = false;
  bool scramble_buffers = true;
  Pattern buffer_pattern{};
  unsigned compress_percentage = 0;
  /// The whole block if 0.
  std::uint64_t compress_chunk = 512;
  unsigned dedupe_percentage = 0;
};

struct VerifyOptions {
  enum class Method : std::uint8_t { kNone, kHeader, kPatternAlone };

  /// A pattern turns it on, unless it is given.
  std::optional<Method> method{};
  Pattern pattern{};
  bool do_verify = true;
  bool only = false;
  /// The bytes that each header covers. complete() makes it divide every size and offset.
  std::uint64_t interval = 0;
  std::uint64_t backlog = 0;
};

struct LatencyTarget {
  /// There is none if 0.
  Duration target{};
  Duration window{};
  double percentile = 100;
  bool run = false;
};

/// Which errors a job goes on after.
struct ErrorOptions {
  enum class Source : std::uint8_t { kRead, kWrite, kVerify };

  std::array<bool, 3> continues{};
  /// EIO and EILSEQ, where a list is empty.
  std::array<std::vector<int>, 3> codes{};

  [[nodiscard]] bool has_any() const { return continues != std::array<bool, 3>{}; }
  [[nodiscard]] bool tolerates(Source source, std::errc code) const {
    const auto index = static_cast<std::size_t>(source);
    if (codes[index].empty()) {
      return continues[index] &&
             (code == std::errc::io_error || code == std::errc::illegal_byte_sequence);
    }
    return continues[index] && std::ranges::count(codes[index], static_cast<int>(code)) > 0;
  }
};

struct LogOptions {
  /// What the names of the logs begin with; the job's name if empty.
  std::optional<std::string> bandwidth{};
  std::optional<std::string> iops{};
  std::optional<std::string> latency{};
  Duration average_over{};
  bool max_value = false;
  bool offset = false;
  bool unix_epoch = false;
  bool per_job = true;
  std::string iolog{};
};

/// What a section of a job file asks for. The names and the defaults are fio's.
struct Job {
  static constexpr std::uint32_t kMaxBlock = 64 << 20;

  enum class Engine : std::uint8_t { kData, kNull, kFileCreate, kFileStat, kFileDelete };
  enum class FileService : std::uint8_t { kRoundRobin, kSequential, kRandom };
  enum class Advice : std::uint8_t { kNone, kByPattern, kSequential, kRandom };
  enum class ExitWhat : std::uint8_t { kGroup, kStonewall, kAll };

  [[nodiscard]] bool does(Direction direction) const {
    return direction == Direction::kRead ? reads : writes;
  }
  /// Over the directions that it has.
  [[nodiscard]] std::uint32_t min_block() const {
    return std::min(reads ? io.read.min_block : kMaxBlock, writes ? io.write.min_block : kMaxBlock);
  }
  [[nodiscard]] std::uint32_t max_block() const {
    return std::max(reads ? io.read.max_block : 1, writes ? io.write.max_block : 1);
  }
  [[nodiscard]] bool verifies() const {
    return verify.method.value_or(VerifyOptions::Method::kNone) != VerifyOptions::Method::kNone;
  }
  /// With verify_only, a job reads the blocks that it would have written.
  [[nodiscard]] bool changes_data() const { return writes && !verify.only; }
  /// Whether its success says that stored blocks are right.
  [[nodiscard]] bool checks_blocks() const {
    return verifies() && !create_only && (verify.do_verify || !changes_data());
  }
  [[nodiscard]] bool changes_files() const {
    return changes_data() || create_only || unlink || engine == Engine::kFileCreate ||
           engine == Engine::kFileDelete;
  }
  [[nodiscard]] bool needs_data() const { return reads || verify.only; }
  /// Each of its requests is one call on a whole file.
  [[nodiscard]] bool times_file_calls() const { return engine > Engine::kNull; }

  std::string section;  ///< $jobname in file names
  std::string name;
  std::uint32_t numjobs = 1;
  bool stonewall = false;
  bool new_group = false;
  bool group_reporting = false;
  std::string wait_for;
  bool exitall = false;
  bool exitall_on_error = false;
  ExitWhat exit_what = ExitWhat::kGroup;
  std::vector<double> percentiles{1,  5,  10, 20, 30,   40,   50,    60,   70,
                                  80, 90, 95, 99, 99.5, 99.9, 99.95, 99.99};

  Engine engine = Engine::kData;
  std::string directory;
  std::string filename;
  std::string filename_format = "$jobname.$jobnum.$filenum";
  std::uint32_t nrfiles = 1;
  std::uint32_t openfiles = UINT32_MAX;
  FileService file_service = FileService::kRoundRobin;
  /// For kRandom.
  Distribution file_distribution;
  /// The requests to one file, before another is chosen.
  std::uint32_t file_service_count = 1;
  bool direct = false;
  bool invalidate = true;
  Advice fadvise_hint = Advice::kByPattern;
  bool allow_file_create = true;
  bool create_only = false;
  bool unlink = false;

  std::optional<SizeOrPercent> size;
  std::optional<SizeOrPercent> filesize;
  /// The upper end, if filesize is a range.
  std::uint64_t largest_filesize = 0;
  SizeOrPercent offset;
  SizeOrPercent offset_increment;
  std::optional<SizeOrPercent> io_size;
  std::uint64_t number_ios = 0;
  std::uint32_t loops = 1;
  bool fill_device = false;

  bool reads = true;
  bool writes = false;
  /// If it does both.
  double read_fraction = 0.5;
  ByDirection<DirectionOptions> io;
  bool readonly = false;
  bool allow_mounted_write = false;
  /// After this many writes; never if 0.
  std::uint64_t fsync = 0;
  bool end_fsync = false;
  bool overwrite = false;
  DataOptions data;
  VerifyOptions verify;
  ErrorOptions errors;
  /// An option that would change what is written, and that we lack.
  std::string unsupported_if_writing;

  bool random = false;
  bool norandommap = false;
  Distribution distribution;
  /// A sequential job moves by this much more after each block.
  std::int64_t stride = 0;
  /// A random job makes this many requests for each offset that it draws.
  std::uint32_t requests_per_draw = 1;
  /// Those that follow the first go to the same offset, and not to the next.
  bool repeats_offset = false;
  std::uint64_t randseed = 0x89;
  bool randrepeat = true;
  std::uint32_t iodepth = 1;
  /// Zero means all that are ready. For local files only.
  std::uint32_t iodepth_batch = 1;

  /// In place of all the above.
  std::shared_ptr<const IoLog> io_log;
  bool replay_no_stall = false;
  std::string replay_redirect;
  std::uint32_t replay_time_scale = 100;

  bool time_based = false;
  Duration runtime{};
  Duration ramp_time{};
  Duration startdelay{};
  Duration latest_startdelay{};
  Duration thinktime{};
  std::uint32_t thinktime_blocks = 1;
  bool poisson = false;
  Duration rate_cycle = std::chrono::seconds(1);
  std::uint64_t flow = 0;
  std::uint64_t flow_id = 0;
  Duration flow_sleep{};
  LatencyTarget latency;
  SteadyState::Criterion steadystate;
  LogOptions logs;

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

  /// As they were written, for the report, but with no query on a URL.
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
  /// Among all instances of the workload, from 1.
  std::uint32_t ordinal = 1;
  /// Its reporting group.
  std::size_t group = 0;
  /// How many stonewalls come before it.
  std::size_t stonewalls = 0;
  /// The ordinals of those that it waits for, up to the second.
  std::pair<std::uint32_t, std::uint32_t> awaited{};

  [[nodiscard]] bool writes(std::size_t file) const {
    if (!job->io_log) return job->changes_data();
    return job->replay_redirect.empty() ? job->io_log->files[file].is_written : job->writes;
  }
  /// Whether the file must be there already.
  [[nodiscard]] bool needs(std::size_t file) const {
    if (!job->io_log) return job->needs_data();
    return job->replay_redirect.empty() ? job->io_log->files[file].is_read_first : job->reads;
  }
};

}  // namespace nrs::load
