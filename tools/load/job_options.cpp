#include "tools/load/job_options.hpp"

#include <algorithm>
#include <array>

#include "client/src/api/settings.hpp"
#include "tools/common/units.hpp"
#include "tools/load/option_setters.hpp"
#include "tools/load/option_values.hpp"

namespace nrs::load {
namespace {

using std::chrono::microseconds;
using std::chrono::milliseconds;
using std::chrono::seconds;
using Criterion = SteadyState::Criterion;

Result<> set_user(Job& job, std::string_view value) {
  job.client.login_name = value;
  return client::check(job.client);
}

template <Direction kDirection>
Result<> set_mix(Job& job, std::string_view value) {
  return parse_percentage(value).map([&](unsigned percent) {
    job.read_fraction = (kDirection == Direction::kRead ? percent : 100 - percent) / 100.0;
  });
}

Result<> set_batch(Job& job, std::string_view value) {
  job.iodepth_batch = 0;
  return value == "0" ? Result<>() : set_count<16'384, &Job::iodepth_batch>(job, value);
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

Result<> set_page_crcs(Job& job, std::string_view value) {
  return client::set_option(job.client, "page-crcs", value.empty() ? "1" : value);
}

Result<> set_token_hosts(Job& job, std::string_view value) {
  return client::set_option(job.client, "token-hosts", value);
}

template <auto kLog>
Result<> set_log(Job& job, std::string_view value) {
  job.logs.*kLog = value;
  return {};
}

template <class Owner>
struct Option {
  std::string_view names;  // the aliases too, between spaces
  Result<> (*apply)(Owner& owner, std::string_view value);
};

constexpr auto kSwitches = std::to_array<Option<Job>>({
    {"stonewall wait_for_previous", set_switch<&Job::stonewall>},
    {"new_group", set_switch<&Job::new_group>},
    {"group_reporting", set_switch<&Job::group_reporting>},
    {"exitall", set_switch<&Job::exitall>},
    {"exitall_on_error", set_switch<&Job::exitall_on_error>},
    {"time_based", set_switch<&Job::time_based>},
    {"norandommap", set_switch<&Job::norandommap>},
    {"randrepeat allrandrepeat", set_switch<&Job::randrepeat>},
    {"direct", set_switch<&Job::direct>},
    {"buffered", set_buffered},
    {"invalidate", set_switch<&Job::invalidate>},
    {"allow_file_create", set_switch<&Job::allow_file_create>},
    {"create_only", set_switch<&Job::create_only>},
    {"unlink", set_switch<&Job::unlink>},
    {"fill_device fill_fs", set_switch<&Job::fill_device>},
    {"replay_no_stall", set_switch<&Job::replay_no_stall>},
    {"readonly", set_switch<&Job::readonly>},
    {"allow_mounted_write", set_switch<&Job::allow_mounted_write>},
    {"end_fsync fsync_on_close", set_switch<&Job::end_fsync>},
    {"overwrite", set_switch<&Job::overwrite>},
    {"zero_buffers", set_switch<&Job::data, &DataOptions::zero_buffers>},
    {"refill_buffers", set_switch<&Job::data, &DataOptions::refill_buffers>},
    {"scramble_buffers", set_switch<&Job::data, &DataOptions::scramble_buffers>},
    {"do_verify", set_switch<&Job::verify, &VerifyOptions::do_verify>},
    {"verify_only", set_switch<&Job::verify, &VerifyOptions::only>},
    {"latency_run", set_switch<&Job::latency, &LatencyTarget::run>},
    {"write_bw_log", set_log<&LogOptions::bandwidth>},
    {"write_iops_log", set_log<&LogOptions::iops>},
    {"write_lat_log", set_log<&LogOptions::latency>},
    {"log_max_value", set_switch<&Job::logs, &LogOptions::max_value>},
    {"log_offset", set_switch<&Job::logs, &LogOptions::offset>},
    {"log_unix_epoch", set_switch<&Job::logs, &LogOptions::unix_epoch>},
    {"per_job_logs", set_switch<&Job::logs, &LogOptions::per_job>},
    {"page_crcs", set_page_crcs},
    {"token_hosts", set_token_hosts},
});

constexpr auto kPerDirection = std::to_array<Option<DirectionOptions>>({
    {"bs blocksize", set_bs},
    {"bsrange blocksize_range", set_bsrange},
    {"bssplit", set_bssplit},
    {"blockalign ba", set_parsed<parse_block_size, &DirectionOptions::blockalign>},
    {"percentage_random", set_parsed<parse_percentage, &DirectionOptions::percentage_random>},
    {"rate", set_size<&DirectionOptions::rate>},
    {"rate_iops", set_size<&DirectionOptions::rate_iops>},
    {"rate_min ratemin", set_size<&DirectionOptions::rate_min>},
    {"rate_iops_min", set_size<&DirectionOptions::rate_iops_min>},
    {"max_latency", set_time<microseconds, &DirectionOptions::max_latency>},
});

constexpr auto kValues = std::to_array<Option<Job>>({
    {"name", set_text<&Job::name>},
    {"numjobs", set_count<65'536, &Job::numjobs>},
    {"wait_for", set_text<&Job::wait_for>},
    {"exit_what", set_exit_what},
    {"percentile_list", set_percentile_list},

    {"rw readwrite", set_rw},
    {"rw_sequencer", set_rw_sequencer},
    {"rwmixread", set_mix<Direction::kRead>},
    {"rwmixwrite", set_mix<Direction::kWrite>},
    {"random_distribution", set_parsed<parse_distribution, &Job::distribution>},
    {"randseed", set_size<&Job::randseed>},
    {"ioengine", set_ioengine},
    {"iodepth", set_count<16'384, &Job::iodepth>},
    {"iodepth_batch iodepth_batch_submit", set_batch},
    {"fsync fdatasync", set_size<&Job::fsync>},
    {"sync", set_sync},

    {"filename", set_text<&Job::filename>},
    {"filename_format", set_text<&Job::filename_format>},
    {"directory", set_text<&Job::directory>},
    {"nrfiles nr_files", set_count<1'000'000, &Job::nrfiles>},
    {"openfiles", set_count<1'000'000, &Job::openfiles>},
    {"file_service_type", set_file_service_type},
    {"fadvise_hint", set_fadvise_hint},
    {"size", set_parsed<parse_size_or_percent, &Job::size>},
    {"filesize", set_filesize},
    {"io_size io_limit", set_parsed<parse_size_or_percent, &Job::io_size>},
    {"offset fileoffset", set_parsed<parse_size_or_percent, &Job::offset>},
    {"offset_increment", set_parsed<parse_size_or_percent, &Job::offset_increment>},
    {"number_ios", set_size<&Job::number_ios>},
    {"loops", set_count<1'000'000, &Job::loops>},

    {"runtime timeout", set_time<seconds, &Job::runtime>},
    {"ramp_time", set_time<seconds, &Job::ramp_time>},
    {"startdelay", set_startdelay},
    {"thinktime", set_time<microseconds, &Job::thinktime>},
    {"thinktime_blocks", set_count<1'000'000'000, &Job::thinktime_blocks>},
    {"rate_process", set_rate_process},
    {"rate_cycle ratecycle", set_time<milliseconds, &Job::rate_cycle>},
    {"flow", set_count<1'000'000, &Job::flow>},
    {"flow_id", set_size<&Job::flow_id>},
    {"flow_sleep", set_time<microseconds, &Job::flow_sleep>},
    {"latency_target", set_time<microseconds, &Job::latency, &LatencyTarget::target>},
    {"latency_window", set_time<microseconds, &Job::latency, &LatencyTarget::window>},
    {"latency_percentile", set_parsed<parse_percentile, &Job::latency, &LatencyTarget::percentile>},
    {"steadystate ss", set_steadystate},
    {"steadystate_duration ss_dur", set_time<seconds, &Job::steadystate, &Criterion::duration>},
    {"steadystate_ramp_time ss_ramp", set_time<seconds, &Job::steadystate, &Criterion::ramp_time>},
    {"steadystate_check_interval ss_interval",
     set_time<seconds, &Job::steadystate, &Criterion::interval>},

    {"buffer_pattern", set_parsed<parse_pattern, &Job::data, &DataOptions::buffer_pattern>},
    {"buffer_compress_percentage",
     set_parsed<parse_percentage, &Job::data, &DataOptions::compress_percentage>},
    {"buffer_compress_chunk", set_size<&Job::data, &DataOptions::compress_chunk>},
    {"dedupe_percentage",
     set_parsed<parse_percentage, &Job::data, &DataOptions::dedupe_percentage>},
    {"verify", set_verify},
    {"verify_pattern", set_parsed<parse_pattern, &Job::verify, &VerifyOptions::pattern>},
    {"verify_interval", set_size<&Job::verify, &VerifyOptions::interval>},
    {"verify_backlog", set_size<&Job::verify, &VerifyOptions::backlog>},
    {"continue_on_error", set_continue_on_error},
    {"ignore_error", set_ignore_error},

    {"log_avg_msec", set_time<milliseconds, &Job::logs, &LogOptions::average_over>},
    {"write_iolog", set_text<&Job::logs, &LogOptions::iolog>},
    {"read_iolog", set_io_log},
    {"replay_redirect", set_text<&Job::replay_redirect>},
    {"replay_time_scale", set_count<1'000'000, &Job::replay_time_scale>},

    {"class", set_text<&Job::class_name>},
    {"user", set_user},
    {"deadline", set_parsed<io::parse_duration, &Job::deadline>},
    {"vector", set_count<1024, &Job::vector>},
    {"run", set_count<1'000'000, &Job::run>},
    {"gap", set_size<&Job::gap>},
    {"compare", set_text<&Job::compare>},
    {"policy", set_text<&Job::policy>},
    {"epoch", set_parsed<io::parse_duration, &Job::epoch>},
    {"device", set_device},
    {"share", set_count<1'000'000, &Job::share>},
});

constexpr std::string_view kClientOptions = "sources profile ca tag";

// They are about fio's own engines, processes, memory and output, and not about what is done to the
// files.
constexpr std::string_view kSkippedSwitches =
    "thread threads hipri fixedbufs registerfiles sqthread_poll userspace_reap "
    "gtod_reduce disable_lat disable_clat disable_slat disable_bw disable_bw_measurement disk_util "
    "clat_percentiles lat_percentiles slat_percentiles create_serialize create_fsync "
    "softrandommap write_hist_log create_on_open error_dump verify_fatal verify_dump "
    "verify_state_save";
constexpr std::string_view kSkippedValues =
    "description cpus_allowed cpus_allowed_policy cpumask numa_cpu_nodes numa_mem_policy "
    "nice mem iomem mem_align iomem_align clocksource sqthread_poll_cpu random_generator "
    "iodepth_batch_complete iodepth_batch_complete_min iodepth_batch_complete_max "
    "unit_base significant_figures eta log_hist_msec io_submit_mode stat_type verify_async "
    "verify_async_cpus verify_backlog_batch";
// These matter in general, but not with these values.
constexpr std::string_view kSkippedDefaults =
    "kb_base=1024 fallocate=native fallocate=none fallocate=0 flow=0";

// These matter only to a job that writes, which is refused. Single quotes name a file.
bool is_skipped_in_readers(std::string_view name, std::string_view value) {
  return name == "fallocate" || (name == "buffer_pattern" && value.starts_with('\''));
}

const auto* find_option(const auto& options, std::string_view name) {
  const auto* found =
      std::ranges::find_if(options, [&](const auto& each) { return is_among(name, each.names); });
  return found != options.end() ? found : nullptr;
}

// fio takes a value each for reads, writes and trims. Nothing comes of a blank one.
Result<> apply_per_direction(Job& job, const Option<DirectionOptions>& option,
                             std::string_view value) {
  const std::size_t comma = value.find(',');
  for (const Direction direction : kDirections) {
    const bool is_second = direction == Direction::kWrite && comma != std::string_view::npos;
    const std::string_view rest = value.substr(is_second ? comma + 1 : 0);
    const std::string_view own = io::trim(rest.substr(0, rest.find(',')));
    if (own.empty() && !value.empty()) continue;
    if (Result<> applied = option.apply(job.io[direction], own); !applied) return applied;
  }
  return {};
}

}  // namespace

bool is_switch(std::string_view name) {
  return find_option(kSwitches, name) != nullptr || is_among(name, kSkippedSwitches);
}

std::vector<std::string_view> option_names() {
  std::vector<std::string_view> names = io::split(kClientOptions, " ");
  const auto add = [&](const auto& options) {
    for (const auto& each : options) names.push_back(each.names.substr(0, each.names.find(' ')));
  };
  add(kSwitches);
  add(kPerDirection);
  add(kValues);
  std::ranges::sort(names);
  return names;
}

Result<OptionStatus> apply_option(Job& job, std::string_view name, std::string_view value) {
  if (is_among(name, kSkippedSwitches) || is_among(name, kSkippedValues) ||
      is_among(fmt::format("{}={}", name, value), kSkippedDefaults)) {
    return OptionStatus::kSkipped;
  }
  if (is_skipped_in_readers(name, value)) {
    job.unsupported_if_writing = name;
    return OptionStatus::kSkipped;
  }
  const auto status = [&] {
    const bool is_plain_engine = name == "ioengine" && job.engine == Job::Engine::kData;
    return is_plain_engine ? OptionStatus::kSkipped : OptionStatus::kApplied;
  };
  if (is_among(name, kClientOptions)) {
    return client::set_option(job.client, name, value).map(status);
  }
  if (const auto* option = find_option(kPerDirection, name)) {
    return apply_per_direction(job, *option, value).map(status);
  }
  const auto* option = is_switch(name) ? find_option(kSwitches, name) : find_option(kValues, name);
  if (option == nullptr) return fail_invalid("this option is not supported");
  return option->apply(job, value).map(status);
}

}  // namespace nrs::load
