#include "tools/load/job_checks.hpp"

#include <numeric>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/load/verifier.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

Result<> fit_to_io_log(Job& job) {
  const bool needs_directory = !job.io_log->is_from_fio && job.replay_redirect.empty();
  if (needs_directory && (job.directory.empty() || !job.filename.empty())) {
    return fail_invalid(
        "read_iolog needs a directory or a URL that its paths are in, and no filename");
  }
  const auto leads_elsewhere = [](const IoLog::File& file) {
    return client::is_url(file.path) || std::ranges::count(io::split(file.path, "/"), "..") > 0;
  };
  if (job.io_log->is_from_fio && !job.directory.empty() && job.replay_redirect.empty() &&
      std::ranges::any_of(job.io_log->files, leads_elsewhere)) {
    return fail_invalid(
        "the log has URLs or paths with '..', which directory cannot move; use replay_redirect");
  }
  job.reads = job.writes = false;
  for (const IoLog::Entry& entry : job.io_log->entries) {
    if (entry.is_sync) continue;
    (entry.direction == Direction::kRead ? job.reads : job.writes) = true;
    std::uint32_t& longest = job.io[entry.direction].max_block;
    longest = std::max(longest, std::ranges::max(entry.blocks, {}, &Block::length).length);
    job.vector = std::max(job.vector, static_cast<std::uint32_t>(entry.blocks.size()));
  }
  return {};
}

// Blocks that overlap must agree on where the headers are.
std::uint64_t verify_interval_of(const Job& job) {
  const DirectionOptions& io = job.writes ? job.io.write : job.io.read;
  std::uint64_t interval = std::gcd<std::uint64_t>(job.verify.interval, io.min_block);
  for (const BlockShare& share : io.bssplit) interval = std::gcd(interval, share.size);
  return std::gcd(interval, job.random ? io.alignment() : std::abs(job.stride));
}

Result<> complete_verify(Job& job) {
  VerifyOptions& verify = job.verify;
  if (!verify.method && !verify.pattern.empty()) verify.method = VerifyOptions::Method::kHeader;
  if (verify.only && !job.verifies()) return fail_invalid("verify_only needs verify");
  verify.only &= job.writes;
  if (!job.verifies() || !job.changes_data() || !verify.do_verify) verify.backlog = 0;
  if (!job.verifies()) return {};
  if (job.engine != Job::Engine::kData || job.io_log || job.gap > 0) {
    return fail_invalid("verify does not go with this ioengine, with read_iolog or with gap");
  }
  if (verify.only && job.random && !job.randrepeat) {
    return fail_invalid("verify_only cannot find the blocks of a job with randrepeat=0");
  }
  if (verify.only && job.reads && job.io.read.has_rate() != job.io.write.has_rate()) {
    return fail_invalid("verify_only cannot find the blocks of a mixed job with one rate");
  }
  const bool has_header = verify.method == VerifyOptions::Method::kHeader;
  if (!has_header && verify.pattern.empty()) {
    return fail_invalid("verify=pattern needs verify_pattern");
  }
  verify.interval = verify_interval_of(job);
  if (verify.interval < Verifier::kShortestInterval) {
    return fail(std::errc::invalid_argument,
                "verify needs verify_interval, the block sizes, blockalign and the stride to have "
                "a common divisor of {} or more",
                Verifier::kShortestInterval);
  }
  return {};
}

Result<> check_changes(const Job& job) {
  if (job.changes_files() && job.readonly) {
    return fail_invalid("the job writes, but readonly is set");
  }
  if (job.writes && !job.unsupported_if_writing.empty()) {
    return fail_invalid(job.unsupported_if_writing + " is not supported in a job that writes");
  }
  if (job.writes && ((job.vector > 1 && !job.io_log) || !job.compare.empty())) {
    return fail_invalid("vector and compare are for jobs that only read");
  }
  if (job.fill_device && (job.needs_data() || job.random || job.engine != Job::Engine::kData)) {
    return fail_invalid("fill_device is for rw=write");
  }
  if (job.engine == Job::Engine::kFileDelete &&
      (job.time_based || job.loops > 1 || job.ramp_time > 0s)) {
    return fail_invalid(
        "filedelete can remove each file only once; leave out time_based, ramp_time and loops");
  }
  if (job.engine != Job::Engine::kData && !job.compare.empty()) {
    return fail_invalid("compare needs an ioengine that reads");
  }
  if (job.times_file_calls() && job.io_log) {
    return fail_invalid("read_iolog needs an ioengine that reads");
  }
  return {};
}

Result<> check_times(const Job& job) {
  constexpr std::int64_t kMaxSamples = 100'000;
  if (job.time_based && job.runtime == 0s) return fail_invalid("time_based needs a runtime");
  if (job.latest_startdelay < job.startdelay) {
    return fail_invalid("the startdelay range runs backwards");
  }
  if (job.logs.average_over > 0s && job.logs.average_over < 1ms) {
    return fail_invalid("log_avg_msec must be 1 ms or more");
  }
  for (const Direction direction : kDirections) {
    const DirectionOptions& io = job.io[direction];
    if ((io.rate > 0 && io.rate < io.rate_min) ||
        (io.rate_iops > 0 && io.rate_iops < io.rate_iops_min)) {
      return fail_invalid("the least rate is above the rate");
    }
  }
  const SteadyState::Criterion& steady = job.steadystate;
  if (steady.text.empty()) return {};
  if (steady.interval < 10ms || steady.duration < 2 * steady.interval ||
      steady.duration / steady.interval > kMaxSamples) {
    return fail(std::errc::invalid_argument,
                "steadystate needs a steadystate_duration of 2 to {} times its interval, which is "
                "1 s unless it is set, and at least 10 ms",
                kMaxSamples);
  }
  return {};
}

Result<> check_requests(const Job& job) {
  constexpr std::uint64_t kMaxInFlight = std::uint64_t{4} << 30U;
  constexpr std::uint32_t kMaxElement = (2 << 20) - 16;
  if (job.random && job.gap > 0) return fail_invalid("gap is for sequential jobs");
  if (job.vector > 1 && job.client.page_crcs) return fail_invalid("vector reads have no page CRCs");
  if (job.vector > 1 && job.max_block() > kMaxElement && !job.io_log) {
    return fail_invalid("with vector, bs must be under 2m");
  }
  if (std::uint64_t{job.max_block()} * (job.io_log ? 1 : job.vector) * job.iodepth > kMaxInFlight) {
    return fail_invalid("bs, vector and iodepth come to more than 4 GiB in flight");
  }
  if (job.share && job.class_name.empty()) return fail_invalid("share needs a class");
  if (job.create_only && !job.size && !job.filesize && !job.times_file_calls()) {
    return fail_invalid("create_only needs a size");
  }
  return {};
}

}  // namespace

Result<> complete(Job& job) {
  if (job.times_file_calls()) {
    job.reads = true;
    job.writes = false;
  }
  return (job.io_log ? fit_to_io_log(job) : Result<>())
      .and_then([&] { return complete_verify(job); })
      .and_then([&] { return check_changes(job); })
      .and_then([&] { return check_times(job); })
      .and_then([&] { return check_requests(job); });
}

}  // namespace nrs::load
