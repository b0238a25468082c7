#include "tools/load/job_options.hpp"

#include <algorithm>
#include <array>
#include <span>

#include "client/src/api/settings.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/units.hpp"
#include "tools/load/fio_values.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

bool is_among(std::string_view name, std::string_view names) {
  const std::vector<std::string_view> list = io::split(names, " ");
  return std::ranges::find(list, name) != list.end();
}

// fio takes a value each for reads, writes and trims. Nothing comes of a blank one.
std::string_view value_for(Direction direction, std::string_view value) {
  const std::size_t comma = value.find(',');
  if (direction == Direction::kWrite && comma != std::string_view::npos) {
    value.remove_prefix(comma + 1);
  }
  return io::trim(value.substr(0, value.find(',')));
}

template <auto kField>
Result<> set_text(Job& job, std::string_view value) {
  if (value.empty()) return fail_invalid("a value is required");
  job.*kField = value;
  return {};
}

template <auto kField>
Result<> set_switch(Job& job, std::string_view value) {
  if (!value.empty() && value != "0" && value != "1") return fail_invalid("expected 0 or 1");
  job.*kField = value != "0";
  return {};
}

template <auto kField, std::uint32_t kMax>
Result<> set_count(Job& job, std::string_view value) {
  const auto count = parse_size(value);
  if (!count || *count == 0 || *count > kMax) {
    return fail_invalid(fmt::format("expected a number from 1 to {}, not '{}'", kMax, value));
  }
  job.*kField = static_cast<std::uint32_t>(*count);
  return {};
}

template <auto kField>
Result<> set_size(Job& job, std::string_view value) {
  return parse_size(value).map([&](std::uint64_t size) { job.*kField = size; });
}

template <auto kField>
Result<> set_size_or_percent(Job& job, std::string_view value) {
  return parse_size_or_percent(value).map([&](SizeOrPercent amount) { job.*kField = amount; });
}

template <auto kField, class Unit>
Result<> set_time(Job& job, std::string_view value) {
  return parse_time(value, Unit(1)).map([&](Duration time) { job.*kField = time; });
}

Result<> set_user(Job& job, std::string_view value) {
  job.client.login_name = value;
  return client::check(job.client);
}

template <auto kField>
Result<> set_own_time(Job& job, std::string_view value) {
  return io::parse_duration(value).map([&](Duration time) { job.*kField = time; });
}

Result<> set_rw(Job& job, std::string_view value) {
  job.random = value.starts_with("rand");
  const std::string_view kind = value.substr(job.random ? 4 : 0);
  const bool is_mixed = kind == "rw" || value == "readwrite";
  job.reads = is_mixed || kind == "read";
  job.writes = is_mixed || kind == "write";
  if (job.reads || job.writes) return {};
  return fail_invalid(fmt::format(
      "'{}' is not supported; the kinds are read, write, rw, randread, randwrite and randrw",
      value));
}

template <Direction kDirection>
Result<> set_mix(Job& job, std::string_view value) {
  const auto percent = io::parse_number<unsigned>(value.substr(0, value.find('%')));
  if (!percent || *percent > 100) return fail_invalid("expected a number from 0 to 100");
  job.read_fraction = (kDirection == Direction::kRead ? *percent : 100 - *percent) / 100.0;
  return {};
}

Result<> set_sync(Job& job, std::string_view value) {
  if (value == "0" || value == "none") return {};
  job.fsync = 1;
  return value == "1" || value == "sync" || value == "dsync"
             ? Result<>()
             : fail_invalid("expected 0, 1, none, sync or dsync");
}

Result<> set_bsrange(Job& job, std::string_view value) {
  const std::vector<std::string_view> ends = io::split(value, "-:");
  if (ends.empty() || ends.size() > 2) {
    return fail_invalid("expected a size, or a range like 4k-64k");
  }
  const auto first = parse_block_size(ends.front());
  const auto last = parse_block_size(ends.back());
  if (!first || !last) return fail(first ? last.error() : first.error());
  job.min_block = std::min(*first, *last);
  job.max_block = std::max(*first, *last);
  job.bssplit.clear();
  return {};
}

// As in fio, a range or a split wins over a plain size, whichever comes first.
Result<> set_bs(Job& job, std::string_view value) {
  const bool is_overruled = job.min_block != job.max_block || !job.bssplit.empty();
  return parse_block_size(value).map([&](std::uint32_t size) {
    if (!is_overruled) job.min_block = job.max_block = size;
  });
}

Result<> set_bssplit(Job& job, std::string_view value) {
  return parse_bssplit(value).map([&](std::vector<BlockShare> shares) {
    const auto [smallest, largest] = std::ranges::minmax(shares, {}, &BlockShare::size);
    job.min_block = smallest.size;
    job.max_block = largest.size;
    job.bssplit = std::move(shares);
  });
}

Result<> set_distribution(Job& job, std::string_view value) {
  job.zipf_theta.reset();
  if (value == "random") return {};
  if (value == "zipf") job.zipf_theta = 1.1;
  if (value.starts_with("zipf:")) job.zipf_theta = io::parse_number<double>(value.substr(5));
  if (job.zipf_theta > 0 && job.zipf_theta < 100 && job.zipf_theta != 1) return {};
  return fail_invalid(fmt::format(
      "'{}' is not supported; use random, or zipf:THETA with a theta above 0 other than 1", value));
}

Result<> set_rate_process(Job& job, std::string_view value) {
  if (value != "linear" && value != "poisson") return fail_invalid("expected linear or poisson");
  job.poisson = value == "poisson";
  return {};
}

Result<> set_startdelay(Job& job, std::string_view value) {
  const std::vector<std::string_view> ends = io::split(value, "-:");
  if (ends.empty() || ends.size() > 2) return fail_invalid("expected a time, or a range like 1-5");
  return set_time<&Job::startdelay, std::chrono::seconds>(job, ends.front()).and_then([&] {
    return set_time<&Job::latest_startdelay, std::chrono::seconds>(job, ends.back());
  });
}

Result<> set_percentiles(Job& job, std::string_view value) {
  job.percentiles.clear();
  for (const std::string_view part : io::split(value, ":")) {
    const auto percent = io::parse_number<double>(io::trim(part));
    const bool is_sane = percent > 0 && percent <= 100;
    if (!is_sane) return fail_invalid(fmt::format("'{}' is not above 0 and at most 100", part));
    job.percentiles.push_back(*percent);
  }
  std::ranges::sort(job.percentiles);
  return {};
}

Result<> set_batch(Job& job, std::string_view value) {
  job.iodepth_batch = 0;
  return value == "0" ? Result<>() : set_count<&Job::iodepth_batch, 16'384>(job, value);
}

Result<> set_buffered(Job& job, std::string_view value) {
  return set_switch<&Job::direct>(job, value).map([&] { job.direct = !job.direct; });
}

Result<> set_device(Job& job, std::string_view value) {
  return tools::parse_device(value).map([&](const auto& /*profile*/) { job.device = value; });
}

Result<> set_io_log(Job& job, std::string_view value) {
  return IoLog::read(std::string(value)).map([&](IoLog io_log) {
    job.io_log = std::make_shared<IoLog>(std::move(io_log));
  });
}

// The others do something else with the files, or nothing: null is a dry run.
Result<> check_engine(std::string_view value) {
  constexpr std::string_view kPlainEngines =
      "sync psync vsync pvsync pvsync2 libaio aio io_uring posixaio mmap splice";
  if (is_among(value, kPlainEngines)) return {};
  return fail_invalid(fmt::format(
      "'{}' is not supported; nrs load reads and writes as these do: {}", value, kPlainEngines));
}

struct Option {
  std::string_view names;  // the aliases too, between spaces
  Result<> (*apply)(Job& job, std::string_view value);
};

using std::chrono::microseconds;
using std::chrono::seconds;

constexpr auto kSwitches = std::to_array<Option>({
    {"stonewall wait_for_previous", set_switch<&Job::stonewall>},
    {"new_group", set_switch<&Job::new_group>},
    {"group_reporting", set_switch<&Job::group_reporting>},
    {"time_based", set_switch<&Job::time_based>},
    {"norandommap", set_switch<&Job::norandommap>},
    {"direct", set_switch<&Job::direct>},
    {"randrepeat allrandrepeat", set_switch<&Job::randrepeat>},
    {"buffered", set_buffered},
    {"invalidate", set_switch<&Job::invalidate>},
    {"allow_file_create", set_switch<&Job::allow_file_create>},
    {"replay_no_stall", set_switch<&Job::replay_no_stall>},
    {"readonly", set_switch<&Job::readonly>},
    {"allow_mounted_write", set_switch<&Job::allow_mounted_write>},
    {"end_fsync fsync_on_close", set_switch<&Job::end_fsync>},
    {"zero_buffers", set_switch<&Job::zero_buffers>},
    {"refill_buffers", set_switch<&Job::refill_buffers>},
    {"scramble_buffers", set_switch<&Job::scramble_buffers>},
    {"overwrite", set_switch<&Job::overwrite>},
    {"exitall_on_error", set_switch<&Job::exitall_on_error>},
    {"page_crcs",
     [](Job& job, std::string_view value) {
       return client::set_option(job.client, "page-crcs", value.empty() ? "1" : value);
     }},
    {"token_hosts",
     [](Job& job, std::string_view value) {
       return client::set_option(job.client, "token-hosts", value);
     }},
});

constexpr auto kPerDirection = std::to_array<Option>({
    {"bs blocksize", set_bs},
    {"bsrange blocksize_range", set_bsrange},
    {"bssplit", set_bssplit},
    {"rate", set_size<&Job::rate>},
    {"rate_iops", set_size<&Job::rate_iops>},
});

constexpr auto kValues = std::to_array<Option>({
    {"name", set_text<&Job::name>},
    {"rw readwrite", set_rw},
    {"rwmixread", set_mix<Direction::kRead>},
    {"rwmixwrite", set_mix<Direction::kWrite>},
    {"fsync fdatasync", set_size<&Job::fsync>},
    {"sync", set_sync},
    {"read_iolog", set_io_log},
    {"iodepth", set_count<&Job::iodepth, 16'384>},
    {"iodepth_batch iodepth_batch_submit", set_batch},
    {"numjobs", set_count<&Job::numjobs, 65'536>},
    {"nrfiles nr_files", set_count<&Job::nrfiles, 4096>},
    {"filename", set_text<&Job::filename>},
    {"filename_format", set_text<&Job::filename_format>},
    {"directory", set_text<&Job::directory>},
    {"size", set_size_or_percent<&Job::size>},
    {"filesize", set_size_or_percent<&Job::filesize>},
    {"io_size io_limit", set_size_or_percent<&Job::io_size>},
    {"number_ios", set_size<&Job::number_ios>},
    {"loops", set_count<&Job::loops, 1'000'000>},
    {"offset fileoffset", set_size_or_percent<&Job::offset>},
    {"offset_increment", set_size_or_percent<&Job::offset_increment>},
    {"runtime timeout", set_time<&Job::runtime, seconds>},
    {"ramp_time", set_time<&Job::ramp_time, seconds>},
    {"startdelay", set_startdelay},
    {"thinktime", set_time<&Job::thinktime, microseconds>},
    {"thinktime_blocks", set_count<&Job::thinktime_blocks, 1'000'000'000>},
    {"rate_process", set_rate_process},
    {"random_distribution", set_distribution},
    {"randseed", set_size<&Job::randseed>},
    {"percentile_list", set_percentiles},
    {"class", set_text<&Job::class_name>},
    {"user", set_user},
    {"deadline", set_own_time<&Job::deadline>},
    {"vector", set_count<&Job::vector, 1024>},
    {"run", set_count<&Job::run, 1'000'000>},
    {"gap", set_size<&Job::gap>},
    {"compare", set_text<&Job::compare>},
    {"policy", set_text<&Job::policy>},
    {"epoch", set_own_time<&Job::epoch>},
    {"device", set_device},
    {"share", set_count<&Job::share, 1'000'000>},
});

// They are about fio's own engines, processes, memory and output, and not about what is done to the
// files.
constexpr std::string_view kSkippedSwitches =
    "thread hipri fixedbufs registerfiles sqthread_poll userspace_reap "
    "gtod_reduce disable_lat disable_clat disable_slat disable_bw disable_bw_measurement disk_util "
    "clat_percentiles lat_percentiles slat_percentiles create_serialize create_fsync "
    "per_job_logs softrandommap write_bw_log write_iops_log write_lat_log write_hist_log";
constexpr std::string_view kSkippedValues =
    "description cpus_allowed cpus_allowed_policy cpumask numa_cpu_nodes numa_mem_policy "
    "nice mem iomem mem_align iomem_align clocksource sqthread_poll_cpu random_generator "
    "iodepth_batch_complete iodepth_batch_complete_min iodepth_batch_complete_max "
    "unit_base significant_figures eta log_avg_msec log_hist_msec log_offset log_unix_epoch";
// These matter in general, but not with these values.
constexpr std::string_view kSkippedDefaults =
    "kb_base=1024 verify=0 do_verify=0 unlink=0 file_service_type=roundrobin fadvise_hint=1 "
    "percentage_random=100 continue_on_error=none fallocate=native fallocate=none fallocate=0 "
    "buffer_compress_percentage=0";
// These matter only to a job that writes, which is refused.
constexpr std::string_view kSkippedInReaders =
    "fallocate buffer_pattern buffer_compress_percentage";

const Option* find(std::span<const Option> options, std::string_view name) {
  const auto found =
      std::ranges::find_if(options, [&](const Option& each) { return is_among(name, each.names); });
  return found != options.end() ? &*found : nullptr;
}

Result<> apply_per_direction(Job& job, Direction direction, std::string_view name,
                             std::string_view value) {
  const std::string_view own = value_for(direction, value);
  return own.empty() && !value.empty() ? Result<>() : find(kPerDirection, name)->apply(job, own);
}

Result<Job> for_direction(Direction direction, Job job) {
  for (const auto& [name, value] : std::exchange(job.per_direction, {})) {
    if (const Result<> applied = apply_per_direction(job, direction, name, value); !applied) {
      return fail_in(name, applied.error());
    }
  }
  return job;
}

// As in fio, the rates of the two directions decide the mix.
Result<> resolve_directions(Job& job) {
  auto reading = for_direction(Direction::kRead, job);
  auto writing = for_direction(Direction::kWrite, job);
  if (!reading || !writing) return fail((reading ? writing : reading).error());
  job = job.reads ? *reading : *writing;
  if (!job.reads || !job.writes) return {};
  if (job.min_block != writing->min_block || job.max_block != writing->max_block ||
      job.bssplit != writing->bssplit) {
    return fail_invalid("a job that reads and writes needs the same block sizes for both");
  }
  for (const auto rate : {&Job::rate_iops, &Job::rate}) {
    const std::uint64_t of_reads = job.*rate;
    if ((of_reads == 0) != (*writing.*rate == 0)) {
      return fail_invalid("a job that reads and writes needs a rate for both, or none");
    }
    job.*rate += *writing.*rate;
    if (of_reads > 0) {
      job.read_fraction = static_cast<double>(of_reads) / static_cast<double>(job.*rate);
    }
  }
  return {};
}

Result<> fit_to_io_log(Job& job) {
  if (job.directory.empty() || !job.filename.empty()) {
    return fail_invalid(
        "read_iolog needs a directory or a URL that its paths are in, and no filename");
  }
  job.reads = job.writes = false;
  for (const IoLog::Entry& entry : job.io_log->entries) {
    (entry.direction == Direction::kRead ? job.reads : job.writes) = true;
    job.max_block =
        std::max(job.max_block, std::ranges::max(entry.blocks, {}, &Block::length).length);
    job.vector = std::max(job.vector, static_cast<std::uint32_t>(entry.blocks.size()));
  }
  return {};
}

}  // namespace

bool is_switch(std::string_view name) {
  return find(kSwitches, name) != nullptr || is_among(name, kSkippedSwitches);
}

Result<OptionStatus> apply_option(Job& job, std::string_view name, std::string_view value) {
  if (is_among(name, kSkippedSwitches) || is_among(name, kSkippedValues)) {
    return OptionStatus::kSkipped;
  }
  if (is_among(fmt::format("{}={}", name, value), kSkippedDefaults)) return OptionStatus::kSkipped;
  if (name == "ioengine") return check_engine(value).map([] { return OptionStatus::kSkipped; });
  if (is_among(name, kSkippedInReaders)) {
    job.unsupported_if_writing = name;
    return OptionStatus::kSkipped;
  }
  const auto applied = [] { return OptionStatus::kApplied; };
  if (is_among(name, "sources profile ca tag")) {
    return client::set_option(job.client, name, value).map(applied);
  }
  if (find(kPerDirection, name) != nullptr) {
    job.per_direction.emplace_back(name, value);
    // A trial, so that a bad value is reported with its line.
    Job trial;
    return apply_per_direction(trial, Direction::kRead, name, value)
        .and_then([&] { return apply_per_direction(trial, Direction::kWrite, name, value); })
        .map(applied);
  }
  const Option* option = is_switch(name) ? find(kSwitches, name) : find(kValues, name);
  if (option == nullptr) return fail_invalid("this option is not supported");
  return option->apply(job, value).map(applied);
}

Result<> complete(Job& job) {
  constexpr std::uint64_t kMaxInFlight = std::uint64_t{4} << 30U;
  constexpr std::uint32_t kMaxElement = (2 << 20) - 16;
  if (Result<> resolved = resolve_directions(job); !resolved) return resolved;
  if (job.io_log) {
    if (Result<> fitted = fit_to_io_log(job); !fitted) return fitted;
  }
  if (job.writes && job.readonly) return fail_invalid("the job writes, but readonly is set");
  if (job.writes && !job.unsupported_if_writing.empty()) {
    return fail_invalid(job.unsupported_if_writing + " is not supported in a job that writes");
  }
  if (job.writes && ((job.vector > 1 && !job.io_log) || !job.compare.empty())) {
    return fail_invalid("vector and compare are for jobs that only read");
  }
  if (job.random && job.gap > 0) return fail_invalid("gap is for sequential jobs");
  if (job.vector > 1 && job.client.page_crcs) return fail_invalid("vector reads have no page CRCs");
  if (job.time_based && job.runtime == 0s) return fail_invalid("time_based needs a runtime");
  if (job.latest_startdelay < job.startdelay) {
    return fail_invalid("the startdelay range runs backwards");
  }
  if (job.vector > 1 && job.max_block > kMaxElement && !job.io_log) {
    return fail_invalid("with vector, bs must be under 2m");
  }
  if (std::uint64_t{job.max_block} * (job.io_log ? 1 : job.vector) * job.iodepth > kMaxInFlight) {
    return fail_invalid("bs, vector and iodepth come to more than 4 GiB in flight");
  }
  if (job.share && job.class_name.empty()) return fail_invalid("share needs a class");
  return {};
}

}  // namespace nrs::load
