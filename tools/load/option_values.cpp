#include "tools/load/option_values.hpp"

#include "tools/load/option_setters.hpp"

namespace nrs::load {
namespace {

/// What comes before the first colon, and after it.
std::pair<std::string_view, std::string_view> split_at_colon(std::string_view text) {
  const std::string_view first = text.substr(0, text.find(':'));
  return {first, text.substr(std::min(first.size() + 1, text.size()))};
}

}  // namespace

bool is_among(std::string_view name, std::string_view names) {
  const std::vector<std::string_view> list = io::split(names, " ");
  return std::ranges::find(list, name) != list.end();
}

// As in fio, a range or a split wins over a plain size, whichever comes first.
Result<> set_bs(DirectionOptions& io, std::string_view value) {
  const bool is_overruled = io.min_block != io.max_block || !io.bssplit.empty();
  return parse_block_size(value).map([&](std::uint32_t size) {
    if (!is_overruled) io.min_block = io.max_block = size;
  });
}

Result<> set_bsrange(DirectionOptions& io, std::string_view value) {
  const std::vector<std::string_view> ends = io::split(value, "-:");
  if (ends.empty() || ends.size() > 2) {
    return fail_invalid("expected a size, or a range like 4k-64k");
  }
  const auto first = parse_block_size(ends.front());
  const auto last = parse_block_size(ends.back());
  if (!first || !last) return fail(first ? last.error() : first.error());
  io.min_block = std::min(*first, *last);
  io.max_block = std::max(*first, *last);
  io.bssplit.clear();
  return {};
}

Result<> set_bssplit(DirectionOptions& io, std::string_view value) {
  return parse_bssplit(value).map([&](std::vector<BlockShare> shares) {
    const auto [smallest, largest] = std::ranges::minmax(shares, {}, &BlockShare::size);
    io.min_block = smallest.size;
    io.max_block = largest.size;
    io.bssplit = std::move(shares);
  });
}

Result<> set_rw(Job& job, std::string_view value) {
  const auto [name, step] = split_at_colon(value);
  job.random = name.starts_with("rand");
  const std::string_view kind = name.substr(job.random ? 4 : 0);
  const bool is_mixed = kind == "rw" || name == "readwrite";
  job.reads = is_mixed || kind == "read";
  job.writes = is_mixed || kind == "write";
  if (!job.reads && !job.writes) {
    return fail_invalid(fmt::format(
        "'{}' is not supported; the kinds are read, write, rw, randread, randwrite and randrw",
        value));
  }
  job.stride = 0;
  job.requests_per_draw = 1;
  if (step.empty()) return {};
  return job.random ? set_count<INT32_MAX, &Job::requests_per_draw>(job, step)
                    : set_parsed<parse_stride, &Job::stride>(job, step);
}

Result<> set_rw_sequencer(Job& job, std::string_view value) {
  return set_choice(job.repeats_offset, value, {{"sequential", false}, {"identical", true}});
}

Result<> set_sync(Job& job, std::string_view value) {
  if (value == "0" || value == "none") return {};
  job.fsync = 1;
  return is_among(value, "1 sync dsync") ? Result<>()
                                         : fail_invalid("expected 0, 1, none, sync or dsync");
}

Result<> set_filesize(Job& job, std::string_view value) {
  const std::vector<std::string_view> ends = io::split(value, "-:");
  job.largest_filesize = 0;
  if (ends.size() != 2) return set_parsed<parse_size_or_percent, &Job::filesize>(job, value);
  const auto first = parse_size(ends[0]);
  const auto last = parse_size(ends[1]);
  if (!first || !last) return fail(first ? last.error() : first.error());
  if (*first == 0 || *last == 0) return fail_invalid("a range of sizes must not begin at 0");
  job.filesize = {std::min(*first, *last)};
  job.largest_filesize = std::max(*first, *last);
  return {};
}

Result<> set_file_service_type(Job& job, std::string_view value) {
  using enum Job::FileService;
  const auto [name, count] = split_at_colon(value);
  job.file_distribution = {};
  job.file_service_count = 1;
  Result<> chosen = set_choice(job.file_service, name,
                               {{"roundrobin", kRoundRobin},
                                {"sequential", kSequential},
                                {"random", kRandom},
                                {"zipf", kRandom},
                                {"pareto", kRandom},
                                {"normal", kRandom},
                                {"gauss", kRandom}});
  if (!chosen) return chosen;
  if (job.file_service == kRandom && name != "random") {
    return set_parsed<parse_distribution, &Job::file_distribution>(job, value);
  }
  return count.empty() ? Result<>() : set_count<INT32_MAX, &Job::file_service_count>(job, count);
}

Result<> set_fadvise_hint(Job& job, std::string_view value) {
  using enum Job::Advice;
  return set_choice(
      job.fadvise_hint, value,
      {{"0", kNone}, {"1", kByPattern}, {"sequential", kSequential}, {"random", kRandom}});
}

Result<> set_ioengine(Job& job, std::string_view value) {
  using enum Job::Engine;
  constexpr std::string_view kPlainEngines =
      "sync psync vsync pvsync pvsync2 libaio aio io_uring posixaio mmap splice";
  job.engine = kData;
  if (is_among(value, kPlainEngines)) return {};
  return set_choice(job.engine, value,
                    {{"null", kNull},
                     {"filecreate", kFileCreate},
                     {"filestat", kFileStat},
                     {"filedelete", kFileDelete}})
      .map_error([&](Error error) {
        error.message += fmt::format(", or an engine that reads and writes: {}", kPlainEngines);
        return error;
      });
}

Result<> set_rate_process(Job& job, std::string_view value) {
  if (value != "linear" && value != "poisson") return fail_invalid("expected linear or poisson");
  job.poisson = value == "poisson";
  return {};
}

Result<> set_startdelay(Job& job, std::string_view value) {
  const std::vector<std::string_view> ends = io::split(value, "-:");
  if (ends.empty() || ends.size() > 2) return fail_invalid("expected a time, or a range like 1-5");
  return set_time<std::chrono::seconds, &Job::startdelay>(job, ends.front()).and_then([&] {
    return set_time<std::chrono::seconds, &Job::latest_startdelay>(job, ends.back());
  });
}

Result<> set_percentile_list(Job& job, std::string_view value) {
  job.percentiles.clear();
  for (const std::string_view part : io::split(value, ":")) {
    const Result<double> percent = parse_percentile(part);
    if (!percent) return fail(percent.error());
    job.percentiles.push_back(*percent);
  }
  std::ranges::sort(job.percentiles);
  return {};
}

// Every byte is compared, which no checksum improves on.
Result<> set_verify(Job& job, std::string_view value) {
  using enum VerifyOptions::Method;
  constexpr std::string_view kChecksums =
      "crc32c-intel md5 crc64 crc32 crc16 crc7 xxhash sha1 sha256 sha512 sha3-224 sha3-256 "
      "sha3-384 sha3-512 meta";
  return set_choice(job.verify.method.emplace(), is_among(value, kChecksums) ? "crc32c" : value,
                    {{"0", kNone}, {"crc32c", kHeader}, {"pattern", kPatternAlone}});
}

Result<> set_steadystate(Job& job, std::string_view value) {
  auto [name, limit] = split_at_colon(value);
  SteadyState::Criterion& criterion = job.steadystate;
  criterion.text = value;
  criterion.is_of_iops = name.starts_with("iops");
  criterion.is_of_slope = name.ends_with("_slope");
  criterion.is_percent = limit.ends_with('%');
  if (criterion.is_percent) limit.remove_suffix(1);
  criterion.limit = criterion.is_percent || criterion.is_of_iops
                        ? io::parse_number<double>(io::trim(limit)).value_or(0)
                        : static_cast<double>(parse_size(limit).value_or(0));
  const bool is_sane = criterion.limit > 0 && criterion.limit < 1e18;
  if (is_sane && is_among(name, "iops iops_slope bw bw_slope")) return {};
  return fail_invalid("expected iops, iops_slope, bw or bw_slope, and a limit, as in iops:2%");
}

Result<> set_continue_on_error(Job& job, std::string_view value) {
  using Sources = decltype(job.errors.continues);
  return set_choice<Sources>(job.errors.continues, value,
                             {{"none", {}},
                              {"read", {true, false, false}},
                              {"write", {false, true, false}},
                              {"io", {true, true, false}},
                              {"verify", {false, false, true}},
                              {"all", {true, true, true}},
                              {"0", {}},
                              {"1", {true, true, true}}});
}

// READS,WRITES,VERIFIES. A list also turns continue_on_error on for its kind.
Result<> set_ignore_error(Job& job, std::string_view value) {
  for (std::size_t source = 0; source < job.errors.codes.size(); ++source) {
    const std::string_view list = value.substr(0, value.find(','));
    value.remove_prefix(std::min(list.size() + 1, value.size()));
    auto codes = parse_error_codes(list);
    if (!codes) return fail(codes.error());
    job.errors.continues[source] |= !codes->empty();
    job.errors.codes[source] = std::move(*codes);
  }
  return value.empty() ? Result<>() : fail_invalid("expected three lists at most");
}

Result<> set_exit_what(Job& job, std::string_view value) {
  using enum Job::ExitWhat;
  return set_choice(job.exit_what, value,
                    {{"group", kGroup}, {"stonewall", kStonewall}, {"all", kAll}});
}

}  // namespace nrs::load
