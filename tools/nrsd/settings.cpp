#include "tools/nrsd/settings.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include "client/src/connection/url.hpp"
#include "io/src/endpoint.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "nrs/src/classes.hpp"
#include "server/src/base/subnet.hpp"
#include "tools/common/units.hpp"
#include "tools/nrsd/access_settings.hpp"

namespace nrs::tools {
namespace {

using Options = ServeConfig;
using Kind = Parameter::Kind;

Result<> set_estimator(Options& options, std::string_view value) {
  using enum Estimator::Method;
  for (const auto& [name, method] : {std::pair{"aet", kAet}, {"max", kMax}, {"lcf", kLcf}}) {
    if (value != name) continue;
    options.policy.estimator = method;
    return {};
  }
  return expected("aet, max or lcf", value);
}

// Each value sets one of the two rates.
Result<> set_rate(RateLimit& field, std::string_view value) {
  const std::string_view whole = io::trim(value);
  const auto count = io::parse_number<double>(io::trim(whole.substr(0, whole.find("/s"))));
  if (count && *count > 0 && whole.ends_with("/s")) {
    field.requests_per_second = *count;
  } else if (const auto bandwidth = parse_bandwidth(whole)) {
    field.bytes_per_second = *bandwidth;
  } else {
    return expected("a rate of bytes like 50MB/s, or of requests like 200/s", value);
  }
  return {};
}

Result<> set_user_limit(Options& options, std::string_view value) {
  return set_rate(options.user_limit, value);
}

Result<> set_fair_by(Options& options, std::string_view value) {
  using enum server::FairBy;
  for (const auto& [name, kind] :
       {std::pair{"user", kUser}, {"address", kAddress}, {"none", kNone}}) {
    if (io::trim(value) != name) continue;
    options.fair_by = kind;
    return {};
  }
  return expected("user, address or none", value);
}

Result<> set_class_by(server::Rule& rule, std::string_view value) {
  using enum server::Rule::ClassBy;
  if (io::trim(value) != "issuer" && io::trim(value) != "group") {
    return expected("issuer or group", value);
  }
  rule.class_by = io::trim(value) == "issuer" ? kIssuer : kGroup;
  return {};
}

Result<> set_rule_limit(server::Rule& rule, std::string_view value) {
  if (!rule.user_limit) rule.user_limit = RateLimit();
  return io::trim(value) == "none" ? Result<>() : set_rate(*rule.user_limit, value);
}

template <auto kField>
Result<> set_tunable(Options& options, std::string_view value) {
  return set(options.policy.*kField, value);
}

template <auto kField>
Result<> set_in_class(ClassSettings& entry, std::string_view value) {
  return set(entry.config.*kField, value);
}

Result<> set_limit(ClassSettings& entry, std::string_view value) {
  return set_rate(entry.options.limits[entry.config.name], value);
}

Result<> set_latency(ClassSettings& entry, std::string_view value) {
  return set(entry.options.latency_targets[entry.config.name], value);
}

Result<> set_device(Options& options, std::string_view value) {
  return parse_device(value).map([&](const auto& profile) { options.device = profile; });
}

// A directory's name may hold a colon, and a profile cannot.
Result<> set_directory_device(Options& options, std::string_view value) {
  const std::size_t colon = value.rfind(':');
  if (colon == std::string_view::npos || colon == 0) {
    return expected("a directory, ':' and a profile", value);
  }
  return parse_device(io::trim(value.substr(colon + 1))).map([&](const auto& profile) {
    options.directory_devices[std::string(value.substr(0, colon))] = profile;
  });
}

Result<> set_buffer_memory(Options& options, std::string_view value) {
  return parse_size(value).map([&](std::uint64_t size) { options.buffer_memory = size; });
}

template <auto kField>
Result<> set_stage(Options& options, std::string_view value) {
  return set(options.stage.*kField, value);
}

// An argument is taken as it is, even if it is empty or has spaces around it.
Result<> add_stage_argument(Options& options, std::string_view value) {
  options.stage.command.emplace_back(value);
  return {};
}

Result<> set_copy_space(Options& options, std::string_view value) {
  return parse_size(value).map([&](std::uint64_t size) { options.copies.space = size; });
}

// Applies NAME=VALUE to the class of that name.
template <auto kSet>
Result<> set_by_class(Options& options, std::string_view value) {
  const std::size_t equals = value.find('=');
  if (equals == std::string_view::npos) return expected("a class name, '=' and a value", value);
  const auto config = find_class(options, io::trim(value.substr(0, equals)));
  if (!config) return fail(config.error());
  ClassSettings entry{options, **config};
  return kSet(entry, value.substr(equals + 1));
}

constexpr auto kSettings = with_access_settings(std::to_array<Setting<ServeConfig>>({
    {"listen", Kind::kValue, "HOST:PORT", "Where to listen (127.0.0.1:1094)",
     set_checked<&Options::listen, parse_address>},
    {"writable", Kind::kSwitch, "", "Let clients make, change and remove files",
     set_field<&Options::writable>},
    {"anyone-may-write", Kind::kSwitch, "", "Let strangers beyond loopback make changes",
     set_field<&Options::anyone_may_write>},
    {"follow-symlinks", Kind::kSwitch, "", "Even when writable with access rules",
     set_field<&Options::follow_symlinks>},
    {"origin", Kind::kValue, "URL", "Be a proxy for the files beneath this",
     set_checked<&Options::origin, client::Url::parse>},
    {"storage", Kind::kValue, "FILE", "Serve the store of this shared object",
     set_field<&Options::storage_library>},
    {"storage-argument", Kind::kValue, "TEXT", "What to pass to it",
     set_field<&Options::storage_argument>},
    {"stage-command", Kind::kRepeatedValue, "WORD",
     "Fetches a missing file; repeat it for each argument", add_stage_argument},
    {"stage-jobs", Kind::kValue, "N", "How many of those run at once (4)",
     set_stage<&server::StageOptions::jobs>},
    {"stage-timeout", Kind::kValue, "TIME", "When one is killed (20min)",
     set_stage<&server::StageOptions::timeout>},
    {"copy-space", Kind::kValue, "SIZE", "In a pool: room for copies of hot files (none)",
     set_copy_space},
    {"threads", Kind::kValue, "N", "Event loops (one for each core)", set_field<&Options::threads>},
    {"policy", Kind::kValue, "NAME", "fcfs, frr, greedy or timeslice (frr)",
     set_tunable<&PolicyConfig::name>},
    {"device", Kind::kValue, "KIND", "auto, flash, rotating, or SEEK,RATE[,PARALLELISM] (auto)",
     set_device},
    {"directory-device", Kind::kRepeatedValue, "DIR:KIND",
     "The same for the device that holds DIR; may be repeated", set_directory_device},
    {"buffer-memory", Kind::kValue, "SIZE", "For all buffers and read-ahead (an eighth of memory)",
     set_buffer_memory},
    {"class", Kind::kRepeatedValue, "NAME=SHARE", "timeslice: a class of clients; may be repeated",
     set_by_class<set_in_class<&ClassConfig::share>>},
    {"limit", Kind::kRepeatedValue, "NAME=RATE",
     "A hard limit for a class: 50MB/s, or 200/s for requests", set_by_class<set_limit>},
    {"latency", Kind::kRepeatedValue, "NAME=TIME",
     "The deadline of a class's files that ask for none", set_by_class<set_latency>},
    {"fair-by", Kind::kValue, "WHAT", "Who gets equal device time: user, address or none (user)",
     set_fair_by},
    {"user-limit", Kind::kRepeatedValue, "RATE",
     "A hard limit for each user: 50MB/s, or 200/s for requests", set_user_limit},
    {"max-user-connections", Kind::kValue, "N", "For each user (no bound)",
     set_field<&Options::max_user_connections>},
    {"max-user-files", Kind::kValue, "N", "Open for each user (no bound)",
     set_field<&Options::max_user_files>},
    {"epoch", Kind::kValue, "TIME", "timeslice: the time that the classes divide (1s)",
     set_tunable<&PolicyConfig::epoch>},
    {"strict", Kind::kSwitch, "", "timeslice: give an idle class's time to nobody",
     set_tunable<&PolicyConfig::strict>},
    {"quantum", Kind::kValue, "TIME", "frr: the device time of one turn (15 to 48 seeks)",
     set_tunable<&PolicyConfig::quantum>},
    {"deadline-slack", Kind::kValue, "TIME", "frr: the wait allowed beyond arrival order (100ms)",
     set_tunable<&PolicyConfig::deadline_slack>},
    {"estimator", Kind::kValue, "NAME", "How waits are foreseen: aet, max or lcf (aet)",
     set_estimator},
    {"early-reply", Kind::kValue, "TIME", "Announce an answer that takes longer than this (30s)",
     set_field<&Options::early_reply>},
    {"max-queued", Kind::kValue, "N", "Defer a class with this many reads at a device (65536)",
     set_field<&Options::max_queued>},
    {"always-copy", Kind::kSwitch, "", "Copy cached data, for files that are changed in place",
     set_field<&Options::always_copy>},
    {"direct", Kind::kSwitch, "", "Read with O_DIRECT, past the page cache",
     set_field<&Options::direct>},
    {"block-devices", Kind::kSwitch, "", "Serve the block device nodes in DIR as files",
     set_field<&Options::block_devices>},
    {"drain-timeout", Kind::kValue, "TIME", "How long a shutdown waits for slow clients (30s)",
     set_field<&Options::drain_timeout>},
    {"manager", Kind::kRepeatedValue, "HOST:PORT", "Serve in this manager's pool; may be repeated",
     set_checked<&Options::managers, parse_address>},
    {"redirector", Kind::kValue, "HOST:PORT", "Where clients reach a stock manager",
     set_checked<&Options::redirector, parse_address>},
    {"overload-wait", Kind::kValue, "TIME",
     "In a pool: the wait at which clients are sent back (10s)",
     set_field<&Options::overload_wait>},
    {"max-client-files", Kind::kValue, "N", "Open for each address (65536, but none for loopback)",
     set_access<&server::AccessOptions::max_client_files>},
}));

constexpr auto kClassKeys = std::to_array<TableKey<ClassSettings>>({
    {"share", Kind::kValue, set_in_class<&ClassConfig::share>},
    {"policy", Kind::kValue, set_in_class<&ClassConfig::policy>},
    {"limit", Kind::kRepeatedValue, set_limit},
    {"latency", Kind::kValue, set_latency},
});

using server::Rule;
constexpr auto kRuleKeys = std::to_array<TableKey<Rule>>({
    {"user", Kind::kRepeatedValue, set_field<&Rule::users>},
    {"group", Kind::kRepeatedValue, set_field<&Rule::groups>},
    {"network", Kind::kRepeatedValue, set_checked<&Rule::networks, server::Subnet::parse>},
    {"path", Kind::kRepeatedValue, set_field<&Rule::paths>},
    {"class", Kind::kValue, set_field<&Rule::class_name>},
    {"may-ask", Kind::kRepeatedValue, set_field<&Rule::may_ask>},
    {"min-deadline", Kind::kValue, set_field<&Rule::min_deadline>},
    {"class-by", Kind::kValue, set_class_by},
    {"weight", Kind::kValue, set_field<&Rule::weight>},
    {"user-limit", Kind::kRepeatedValue, set_rule_limit},
    {"max-user-connections", Kind::kValue, set_field<&Rule::max_user_connections>},
    {"max-user-files", Kind::kValue, set_field<&Rule::max_user_files>},
});

}  // namespace

std::span<const Setting<ServeConfig>> serve_settings() { return kSettings; }
std::span<const TableKey<ClassSettings>> class_keys() { return kClassKeys; }
std::span<const TableKey<Rule>> rule_keys() { return kRuleKeys; }

Result<ClassConfig*> find_class(server::Options& options, std::string_view name) {
  const bool fits_a_url =
      !name.empty() && name.size() <= 64 && std::ranges::all_of(name, [](char c) {
        return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '-' || c == '_' || c == '.';
      });
  if (!fits_a_url) {
    return expected("a class name of up to 64 letters, digits, '-', '_' or '.'", name);
  }
  std::vector<ClassConfig>& classes = options.policy.classes;
  const auto found = std::ranges::find(classes, name, &ClassConfig::name);
  if (found != classes.end()) return &*found;
  if (classes.size() == kMaxClasses) {
    return fail(std::errc::invalid_argument, "there can be {} classes at most", kMaxClasses);
  }
  return &classes.emplace_back(ClassConfig{std::string(name)});
}

}  // namespace nrs::tools
