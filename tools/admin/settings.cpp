#include "tools/admin/settings.hpp"

#include <cctype>

#include "nrs/src/classes.hpp"
#include "server/src/base/subnet.hpp"
#include "tools/common/units.hpp"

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

constexpr auto kSchedulingSettings = std::to_array<Setting<ServeConfig>>({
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
});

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

std::span<const Setting<ServeConfig>> scheduling_settings() { return kSchedulingSettings; }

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

Result<> check_log_level(std::string_view name) {
  if (name == "error" || name == "warning" || name == "info") return {};
  return expected("error, warning or info", name);
}

}  // namespace nrs::tools
