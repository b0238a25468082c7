#include "server/src/xroot/config_query.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include "io/src/fail.hpp"
#include "io/src/json.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/wire.hpp"
#include "server/src/base/limits.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kMaxAnswer = 2 << 20;

Json to_json(const ClassStats& stats) {
  return {{"policy", stats.policy},
          {"class", stats.name},
          {"queued", stats.queued},
          {"dispatched", stats.dispatched},
          {"merged", stats.merged},
          {"cancelled", stats.cancelled},
          {"late", stats.late},
          {"bytes", stats.bytes},
          {"device_ns", stats.device_time.count()},
          {"wait_ns", stats.wait_time.count()},
          {"waits", stats.waits}};
}

std::string stats_of(const DeviceTable& devices) {
  Json all = Json::array();
  for (const auto& [disk, report] : devices.reports()) {
    Json classes = Json::array();
    for (const ClassStats& stats : report.classes) classes.push_back(to_json(stats));
    all.push_back({{"device", disk},
                   {"positioning_ns", report.profile.positioning.count()},
                   {"bytes_per_second", std::llround(report.profile.bytes_per_second)},
                   {"parallelism", report.profile.parallelism},
                   {"expected_wait_ns", report.expected_wait.count()},
                   {"classes", std::move(classes)}});
  }
  return Json{{"devices", std::move(all)}}.dump(-1, ' ', false, Json::error_handler_t::replace);
}

std::string value_of(std::string_view key, std::string_view role, const OwnKeys& own) {
  if (key == "readv_iov_max") return std::to_string(xroot::Element::kMaxCount);
  if (key == "readv_ior_max") return std::to_string(xroot::Element::kMaxLength);
  if (key == "chksum") return "0:adler32,1:crc32c,2:md5,3:sha256";
  if (key == "bind_max") return std::to_string(role == "server" ? kMaxBoundPaths : 0);
  if (key == "role") return std::string(role);
  if (key == "version") return "nrs " NRS_VERSION;
  return (own ? own(key) : std::nullopt).value_or(std::string(key));
}

}  // namespace

OwnKeys scheduling_keys(const Options& options, const DeviceTable& devices) {
  return [&, stats = std::optional<std::string>()](
             std::string_view key) mutable -> std::optional<std::string> {
    if (key == "nrs.policy") return options.policy.name;
    if (key != "nrs.stats") return std::nullopt;
    // A query may name it thousands of times, and is answered on a loop.
    if (!stats) stats = stats_of(devices);
    return stats;
  };
}

Result<std::string> answer_config_query(std::string_view keys, std::string_view role,
                                        const OwnKeys& own) {
  std::string lines;
  for (const std::string_view key : io::split(io::before_nul(keys), " \t\n")) {
    lines += value_of(key, role, own) + '\n';
    if (lines.size() > kMaxAnswer) {
      return fail(std::errc::filename_too_long, "the answer would be over 2 MiB");
    }
  }
  if (lines.empty()) return fail(std::errc::invalid_argument, "the config query names no key");
  return lines;
}

std::string StatsReply::encode(std::string_view letters) const {
  using std::chrono::system_clock;
  letters = io::before_nul(letters);
  const auto wants = [&](char letter) {
    return letters.empty() ||
           letters.find_first_of(std::string{'a', letter}) != std::string_view::npos;
  };
  const std::time_t now = system_clock::to_time_t(system_clock::now());
  std::string xml = fmt::format(
      R"(<statistics tod="{}" ver="nrs {}" src="{}" tos="{}" pgm="nrsd" ins="anon" pid="{}" site="">)",
      now, NRS_VERSION, address.to_string(), system_clock::to_time_t(started), getpid());
  if (wants('i')) {
    xml +=
        fmt::format(R"(<stats id="info"><host>{}</host><port>{}</port><name>anon</name></stats>)",
                    address.host, address.port);
  }
  if (wants('l')) xml += fmt::format(R"(<stats id="link"><num>{}</num></stats>)", connections);
  if (rusage used{}; wants('u') && getrusage(RUSAGE_SELF, &used) == 0) {
    xml += fmt::format(
        R"(<stats id="proc"><usr><s>{}</s><u>{}</u></usr><sys><s>{}</s><u>{}</u></sys></stats>)",
        used.ru_utime.tv_sec, used.ru_utime.tv_usec, used.ru_stime.tv_sec, used.ru_stime.tv_usec);
  }
  if (wants('p')) xml += fmt::format(R"(<stats id="ofs"><role>{}</role></stats>)", role);
  return fmt::format(
      R"({}<stats id="sgen"><as>0</as><et>0</et><toe>{}</toe></stats></statistics>{})", xml, now,
      '\0');
}

}  // namespace nrs::server
