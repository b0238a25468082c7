#include "tools/sim/keys.hpp"

#include <array>

#include <nlohmann/json.hpp>

#include "io/src/text_file.hpp"
#include "tools/common/units.hpp"

namespace nrs::sim {
namespace {

using tools::expected;
using tools::set_field;
using tools::TableKey;

constexpr auto kOne = tools::Parameter::Kind::kValue;
constexpr auto kList = tools::Parameter::Kind::kRequiredValues;

Result<unsigned> number_in(std::string_view text, unsigned low, unsigned high) {
  const auto number = io::parse_number<unsigned>(io::trim(text));
  if (number && *number >= low && *number <= high) return *number;
  return expected(fmt::format("a whole number from {} to {}", low, high), text);
}

Result<Duration> time_from(std::string_view text, Duration least) {
  Result<Duration> time = io::parse_duration(text);
  if (!time || *time >= least) return time;
  return expected(fmt::format("at least {} us", least / 1us), text);
}

Result<double> rate_of(std::string_view text) {
  const auto rate = tools::parse_bandwidth(text);
  return !rate || (*rate >= 1e3 && *rate <= 1e13) ? rate : expected("1kB/s to 10TB/s", text);
}

template <auto kField, unsigned kLow, unsigned kHigh, class Subject>
Result<> set_number(Subject& subject, std::string_view text) {
  return number_in(text, kLow, kHigh).map([&](unsigned number) { subject.*kField = number; });
}

template <auto kField, int kLeastMicroseconds, class Subject>
Result<> set_time(Subject& subject, std::string_view text) {
  return time_from(text, kLeastMicroseconds * 1us).map([&](Duration time) {
    subject.*kField = time;
  });
}

template <auto kField, class Subject>
Result<> set_rate(Subject& subject, std::string_view text) {
  return rate_of(text).map([&](double rate) { subject.*kField = rate; });
}

template <auto kField, std::uint64_t kLow, std::uint64_t kHigh, class Subject>
Result<> set_size(Subject& subject, std::string_view text) {
  const auto size = tools::parse_size(text);
  if (!size) return fail(size.error());
  if (*size < kLow || *size > kHigh) {
    return expected(tools::format_size(kLow) + " to " + tools::format_size(kHigh), text);
  }
  subject.*kField = *size;
  return {};
}

/// The words of `choices` stand for the values 0, 1 and so on.
template <class Value>
Result<> choose(Value& field, std::string_view choices, std::string_view text) {
  const std::vector<std::string_view> words = io::split(choices, ", ");
  const auto found = std::ranges::find(words, io::trim(text));
  if (found == words.end()) return expected(fmt::format("one of {}", choices), text);
  field = static_cast<Value>(found - words.begin());
  return {};
}

/// Applies `kSet` to a part of the subject.
template <auto kPart, auto kSet, class Subject>
Result<> set_in(Subject& subject, std::string_view text) {
  return kSet(subject.*kPart, text);
}

template <auto kField>
constexpr auto kTunable =
    set_in<&ServerSetup::policy, set_field<kField, PolicyConfig>, ServerSetup>;
template <auto kSet>
constexpr auto kOfPool = set_in<&PoolSetup::options, kSet, PoolSetup>;
template <auto kSet>
constexpr auto kOfProfile = set_in<&DeviceSetup::profile, kSet, DeviceSetup>;

Result<> set_policy(std::string& name, std::string_view choices, std::string_view text) {
  int index = 0;
  return choose(index, choices, text).map([&] { name = io::trim(text); });
}

Result<> set_early_replies(ServerSetup& servers, std::string_view text) {
  servers.early_replies.reset();
  return text == "any" ? Result<>()
                       : set_number<&ServerSetup::early_replies, 0, 1000>(servers, text);
}

Result<> set_loads(ServerSetup& servers, std::string_view text) {
  servers.loads.clear();
  for (const std::string_view word : io::split(text == "measured" ? "" : text, " ")) {
    const auto load = number_in(word, 0, 100);
    if (!load) return fail(load.error());
    servers.loads.push_back(*load);
  }
  return {};
}

Result<> set_load_per_client(ServerSetup& servers, std::string_view text) {
  servers.load_per_client = io::parse_number<double>(io::trim(text)).value_or(-1);
  if (servers.load_per_client >= 0 && servers.load_per_client <= 100) return {};
  return expected("a number from 0 to 100", text);
}

void adopt(DeviceSetup& device, const DeviceProfile& profile) {
  device.profile = profile;
  // What the scheduler learns is how many requests position at once.
  device.layout =
      profile.parallelism > 1 ? DeviceSetup::Layout::kChannels : DeviceSetup::Layout::kSpindles;
}

Result<> set_profile(DeviceSetup& device, std::string_view text) {
  const auto profile = tools::parse_device(io::trim(text));
  if (!profile) return fail(profile.error());
  if (!*profile) return expected("flash, rotating, or a profile like 8ms,200MB/s,1", text);
  adopt(device, **profile);
  return {};
}

template <DeviceSetup::Layout kLayout>
Result<> set_parallelism(DeviceSetup& device, std::string_view text) {
  device.layout = kLayout;
  return set_number<&DeviceProfile::parallelism, 1, DeviceProfile::kMaxParallelism>(device.profile,
                                                                                    text);
}

Result<> set_phases(GroupSetup& group, std::string_view text) {
  constexpr std::size_t kMaxPhases = 16;
  group.phases.clear();
  for (const std::string_view word : io::split(text, " ")) {
    if (Result<> known = choose(group.phases.emplace_back(), "read, write", word); !known) {
      return known;
    }
  }
  if (!group.phases.empty() && group.phases.size() <= kMaxPhases) return {};
  return expected("1 to 16 of read and write", text);
}

constexpr std::uint64_t kMostBytes = 1ULL << 50U;
constexpr unsigned kMostClients = 1'000'000;
using server::RedirectorOptions;

constexpr auto kRunKeys = std::to_array<TableKey<RunSetup>>({
    {"name", kOne, set_field<&RunSetup::name>},
    {"seed", kOne, set_number<&RunSetup::seed, 0, UINT32_MAX>},
    {"duration", kOne, set_time<&RunSetup::duration, 1000>},
    {"ramp", kOne, set_field<&RunSetup::ramp>},
});

constexpr auto kServerKeys = std::to_array<TableKey<ServerSetup>>({
    {"count", kOne, set_number<&ServerSetup::count, 1, 65'536>},
    {"policy", kOne,
     [](ServerSetup& servers, std::string_view text) {
       return set_policy(servers.policy.name, "fcfs, frr, greedy, timeslice, none", text);
     }},
    {"quantum", kOne, kTunable<&PolicyConfig::quantum>},
    {"deadline-slack", kOne, kTunable<&PolicyConfig::deadline_slack>},
    {"epoch", kOne, kTunable<&PolicyConfig::epoch>},
    {"strict", kOne, kTunable<&PolicyConfig::strict>},
    {"estimator", kOne,
     [](ServerSetup& servers, std::string_view text) {
       return choose(servers.policy.estimator, "max, lcf, aet", text);
     }},
    {"learn", kOne, set_field<&ServerSetup::learns>},
    {"read-ahead", kOne, set_field<&ServerSetup::reads_ahead>},
    {"threads", kOne, set_number<&ServerSetup::threads, 1, 65'536>},
    {"cpu", kOne, set_field<&ServerSetup::cpu>},
    {"nic", kOne, set_rate<&ServerSetup::nic>},
    {"latency", kOne, set_time<&ServerSetup::latency, 1>},
    {"early-replies", kOne, set_early_replies},
    {"loads", kList, set_loads},
    {"load-per-client", kOne, set_load_per_client},
});

constexpr auto kDeviceKeys = std::to_array<TableKey<DeviceSetup>>({
    {"profile", kOne, set_profile},
    {"seek", kOne, kOfProfile<set_field<&DeviceProfile::positioning, DeviceProfile>>},
    {"bandwidth", kOne, kOfProfile<set_rate<&DeviceProfile::bytes_per_second, DeviceProfile>>},
    {"write-bandwidth", kOne,
     kOfProfile<set_rate<&DeviceProfile::write_bytes_per_second, DeviceProfile>>},
    {"model", kOne,
     [](DeviceSetup& device, std::string_view text) {
       return choose(device.model, "paper, drives", text);
     }},
    {"spindles", kOne, set_parallelism<DeviceSetup::Layout::kSpindles>},
    {"channels", kOne, set_parallelism<DeviceSetup::Layout::kChannels>},
    {"stripe", kOne, set_size<&DeviceSetup::stripe, 4096, 1 << 30>},
    {"queue-depth", kOne, set_number<&DeviceSetup::queue_depth, 1, 1024>},
    {"elevator", kOne,
     [](DeviceSetup& device, std::string_view text) {
       return choose(device.elevator, "noop, deadline", text);
     }},
});

constexpr auto kMetadataKeys = std::to_array<TableKey<MetadataSetup>>({
    {"open", kOne, set_field<&MetadataSetup::open>},
    {"create", kOne, set_field<&MetadataSetup::create>},
});

constexpr auto kPoolKeys = std::to_array<TableKey<PoolSetup>>({
    {"selection", kOne,
     [](PoolSetup& pool, std::string_view text) {
       return server::selection_rule(io::trim(text)).map([&](const server::SelectionRule& rule) {
         pool.options.selection = rule;
       });
     }},
    {"fuzz", kOne, kOfPool<set_number<&RedirectorOptions::fuzz, 0, 100, RedirectorOptions>>},
    {"max-load", kOne,
     kOfPool<set_number<&RedirectorOptions::max_load, 1, 101, RedirectorOptions>>},
    {"max-members", kOne,
     kOfPool<set_number<&RedirectorOptions::max_members, 2, 64, RedirectorOptions>>},
    {"interval", kOne,
     kOfPool<set_time<&RedirectorOptions::interval, 1'000'000, RedirectorOptions>>},
    {"lookup-delay", kOne,
     kOfPool<set_time<&RedirectorOptions::lookup_delay, 10'000, RedirectorOptions>>},
    {"report-interval", kOne, set_time<&PoolSetup::report_interval, 10'000>},
});

constexpr auto kGroupKeys = std::to_array<TableKey<GroupSetup>>({
    {"kind", kOne,
     [](GroupSetup& group, std::string_view text) {
       return choose(group.kind, "striped, adaptive, cms", text);
     }},
    {"count", kOne, set_number<&GroupSetup::count, 1, kMostClients>},
    {"share", kOne, set_number<&GroupSetup::share, 1, 1'000'000>},
    {"user", kOne,
     [](GroupSetup& group, std::string_view text) {
       group.tenant = std::hash<std::string_view>()(io::trim(text));
       return Result<>();
     }},
    {"policy", kOne,
     [](GroupSetup& group, std::string_view text) {
       return set_policy(group.policy, "fcfs, frr, greedy", text);
     }},
    {"phases", kList, set_phases},
    {"pattern", kOne,
     [](GroupSetup& group, std::string_view text) {
       return choose(group.is_random, "sequential, random", text);
     }},
    {"access", kOne,
     [](GroupSetup& group, std::string_view text) {
       return choose(group.shares_file, "file-per-process, shared-file", text);
     }},
    {"size", kOne,
     [](GroupSetup& group, std::string_view text) {
       group.total_size.reset();
       return set_size<&GroupSetup::size, 0, (1ULL << 40U)>(group, text);
     }},
    {"total-size", kOne, set_size<&GroupSetup::total_size, 1, kMostBytes>},
    {"block", kOne, set_size<&GroupSetup::block, 512, 64 << 20>},
    {"depth", kOne, set_number<&GroupSetup::depth, 1, 1024>},
    {"nic", kOne, set_rate<&GroupSetup::nic>},
    {"gap", kOne, set_field<&GroupSetup::gap>},
    {"sets", kOne, set_number<&GroupSetup::sets, 1, kMostClients>},
    {"set-gap", kOne, set_field<&GroupSetup::set_gap>},
    {"timeout", kOne, set_time<&GroupSetup::timeout, 1000>},
    {"deadline", kOne, set_field<&GroupSetup::deadline>},
    {"stripe-count", kOne, set_number<&GroupSetup::stripe_count, 1, 65'536>},
    {"stripe-size", kOne, set_size<&GroupSetup::stripe_size, 4096, 1 << 30>},
    {"sources", kOne, set_number<&GroupSetup::sources, 1, 16>},
    {"files", kOne, set_number<&GroupSetup::files, 1, kMostClients>},
    {"replicas", kOne, set_number<&GroupSetup::replicas, 1, 64>},
});

constexpr auto kFaultKeys = std::to_array<TableKey<FaultSetup>>({
    {"kind", kOne,
     [](FaultSetup& fault, std::string_view text) {
       return choose(fault.kind, "slow, freeze, kill", text);
     }},
    {"server", kOne, set_number<&FaultSetup::server, 0, 65'535>},
    {"at", kOne, set_field<&FaultSetup::at>},
    {"until", kOne, set_field<&FaultSetup::until>},
    {"nic", kOne, set_rate<&FaultSetup::nic>},
});

}  // namespace

std::span<const TableKey<RunSetup>> run_keys() { return kRunKeys; }
std::span<const TableKey<ServerSetup>> server_keys() { return kServerKeys; }
std::span<const TableKey<DeviceSetup>> device_keys() { return kDeviceKeys; }
std::span<const TableKey<MetadataSetup>> metadata_keys() { return kMetadataKeys; }
std::span<const TableKey<PoolSetup>> pool_keys() { return kPoolKeys; }
std::span<const TableKey<GroupSetup>> group_keys() { return kGroupKeys; }
std::span<const TableKey<FaultSetup>> fault_keys() { return kFaultKeys; }

Result<> set_profile_from(DeviceSetup& device, const std::string& path) {
  const auto text = io::read_text_file(path);
  if (!text) return fail(text.error());
  try {
    const auto all = nlohmann::json::parse(*text);
    const nlohmann::json& devices = (all.contains("jobs") ? all["jobs"].at(0) : all).at("devices");
    if (devices.size() != 1) {
      return fail(std::errc::invalid_argument, "{} has {} devices, not one", path, devices.size());
    }
    const nlohmann::json& only = devices.at(0);
    adopt(device,
          {Duration(only.at("positioning_ns").get<std::int64_t>()),
           only.at("bytes_per_second").get<double>(), only.at("parallelism").get<std::uint32_t>()});
    return {};
  } catch (const nlohmann::json::exception&) {
    return fail(std::errc::invalid_argument,
                "{} is not the JSON of nrs.stats, or of nrs load on a local file", path);
  }
}

}  // namespace nrs::sim
