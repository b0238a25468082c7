#include "tools/sim/scenario.hpp"

#include <filesystem>
#include <span>

#include <nrs/scheduler.hpp>

#include "tools/common/config/keys.hpp"
#include "tools/sim/figures.hpp"
#include "tools/sim/keys.hpp"

namespace nrs::sim {
namespace {

using tools::apply_table;
using tools::located;

constexpr std::size_t kMaxRuns = 256;
constexpr std::size_t kMaxGroups = 64;
constexpr std::uint64_t kMaxClients = 1'000'000;
constexpr std::uint64_t kMaxRequestsInFlight = 8'000'000;
constexpr std::uint64_t kMaxSpindles = 1'000'000;
constexpr unsigned kMaxListed = 16;

unsigned spindles_of(const DeviceSetup& device) {
  return device.layout == DeviceSetup::Layout::kSpindles ? device.profile.parallelism : 1;
}

Result<> check_group(const RunSetup& setup, const GroupSetup& group) {
  const unsigned servers = setup.servers.count;
  if (setup.duration && group.phases.size() > 1) {
    return fail_invalid("a duration allows only one phase");
  }
  if (group.sets > group.count) return fail_invalid("there are more sets than clients");
  if (group.sets * std::chrono::duration<double>(group.set_gap) > 24h) {
    return fail_invalid("the last set would start after more than 24 h");
  }
  if (group.kind == GroupSetup::Kind::kStriped) {
    if (group.stripe_count > servers) return fail_invalid("stripe-count is more than the servers");
    if (group.size_for_each() == 0) return fail_invalid("each client would have no bytes");
    return {};
  }
  if (group.phases != std::vector{Direction::kRead}) {
    return fail_invalid("this kind only reads, once");
  }
  const unsigned replicas = group.replicas.value_or(servers);
  if (replicas > servers) return fail_invalid("there are more replicas than servers");
  if (!setup.pool && replicas > kMaxListed) {
    return fail_invalid("without a [pool] a file can have 16 replicas at most");
  }
  return {};
}

/// Applies tables to a RunSetup, and remembers where each was last mentioned.
class SetupReader {
 public:
  SetupReader(std::filesystem::path folder, const toml::table& root)
      : folder_(std::move(folder)), servers_(&root) {}

  Result<> apply(std::string_view key, const toml::node& node) {
    if (key == "servers") {
      return apply_table(server_keys(), setup.servers, key, *(servers_ = &node));
    }
    if (key == "device") return apply_device(node);
    if (key == "metadata") return apply_table(metadata_keys(), setup.metadata, key, node);
    if (key == "pool") {
      return apply_table(pool_keys(), setup.pool ? *setup.pool : setup.pool.emplace(), key, node);
    }
    if (key == "clients") return apply_groups(node);
    if (key == "fault") return apply_faults(node);
    return located(node, key,
                   tools::apply_key(run_keys(), setup, key, node,
                                    {"servers", "device", "metadata", "pool", "clients", "fault"}));
  }

  /// What no single key can show.
  [[nodiscard]] Result<> check(const toml::node& run) const {
    if (setup.groups.empty()) {
      return located(run, "clients", fail_invalid("there is no [clients.NAME]"));
    }
    if (setup.ramp > 0s && setup.ramp >= setup.duration.value_or(0s)) {
      return located(run, "ramp", fail_invalid("it needs a duration that is longer"));
    }
    for (std::size_t i = 0; i < setup.faults.size(); ++i) {
      if (Result<> valid = located(*faults_[i], "fault", check_fault(i)); !valid) return valid;
    }
    return check_groups().and_then([&] { return located(*servers_, "servers", check_servers()); });
  }

  RunSetup setup;

 private:
  [[nodiscard]] Result<> check_fault(std::size_t index) const {
    const FaultSetup& fault = setup.faults[index];
    if (fault.server >= setup.servers.count) return fail_invalid("there is no such server");
    if (!faults_[index]->as_table()->contains("kind")) return fail_invalid("kind is missing");
    if (fault.until && fault.until <= fault.at) return fail_invalid("until must come after at");
    for (const FaultSetup& other : std::span(setup.faults).first(index)) {
      if (other.server == fault.server && other.at < fault.until.value_or(Duration::max()) &&
          fault.at < other.until.value_or(Duration::max())) {
        return fail_invalid("it overlaps an earlier fault of that server");
      }
    }
    return {};
  }

  [[nodiscard]] Result<> check_kind_of_keys(std::size_t index) const {
    const GroupSetup& group = setup.groups[index];
    const bool is_striped = group.kind == GroupSetup::Kind::kStriped;
    const std::string_view others =
        is_striped ? "sources files replicas" : "stripe-count stripe-size gap";
    for (const toml::node* table : groups_[index]) {
      for (const std::string_view key : io::split(others, " ")) {
        const toml::node* given = table->as_table()->get(key);
        if (given == nullptr) continue;
        return located(*given, fmt::format("clients.{}.{}", group.name, key),
                       fail_invalid("it does not apply to this kind of client"));
      }
    }
    return {};
  }

  [[nodiscard]] Result<> check_groups() const {
    std::uint64_t clients = 0;
    std::uint64_t requests = 0;
    for (std::size_t i = 0; i < setup.groups.size(); ++i) {
      const GroupSetup& group = setup.groups[i];
      clients += group.count;
      const std::uint64_t split = group.kind == GroupSetup::Kind::kStriped
                                      ? group.stripe_count
                                      : group.block / (256 << 10) + 1;
      requests += std::uint64_t{group.count} * group.depth * split *
                  (spindles_of(setup.device) > 1 ? group.block / setup.device.stripe + 1 : 1);
      Result<> valid = check_group(setup, group);
      if (clients > kMaxClients) valid = fail_invalid("there are over 1,000,000 clients");
      if (requests > kMaxRequestsInFlight) {
        valid = fail_invalid("over 8,000,000 requests could be in flight");
      }
      if (!valid) return located(*groups_[i].back(), "clients." + group.name, valid);
      if (Result<> fitting = check_kind_of_keys(i); !fitting) return fitting;
    }
    return {};
  }

  [[nodiscard]] Result<> check_servers() const {
    const ServerSetup& servers = setup.servers;
    if (!servers.loads.empty() && servers.loads.size() != servers.count) {
      return fail_invalid("loads needs one number for each server");
    }
    if (!setup.pool && (!servers.loads.empty() || servers.load_per_client > 0)) {
      return fail_invalid("loads need a [pool]");
    }
    if (std::uint64_t{servers.count} * spindles_of(setup.device) > kMaxSpindles) {
      return fail_invalid("there would be over 1,000,000 spindles");
    }
    const unsigned fan_out = setup.pool ? setup.pool->options.max_members : 0;
    if (setup.pool && servers.count > fan_out * fan_out) {
      return fail_invalid(fmt::format("a pool of two levels holds {} servers", fan_out * fan_out));
    }
    try {
      PolicyConfig policy = setup.policy();
      if (policy.name == "none") policy.name = "fcfs";
      const Scheduler trial(policy, setup.device.profile);
    } catch (const std::invalid_argument& error) {
      return fail_invalid(error.what());
    }
    return {};
  }

  // A whole profile comes first, so that single keys can change it.
  Result<> apply_device(const toml::node& node) {
    if (!node.is_table()) return located(node, "device", fail_invalid("expected a table"));
    for (const bool is_first_pass : {true, false}) {
      for (const auto& [key, value] : *node.as_table()) {
        if (key.str().starts_with("profile") != is_first_pass) continue;
        const Result<> applied =
            key != "profile-from" ? tools::apply_key(device_keys(), setup.device, key, value)
                                  : tools::apply_value(value, {}, [this](const std::string& path) {
                                      return set_profile_from(setup.device, folder_ / path);
                                    });
        if (!applied) return located(value, fmt::format("device.{}", key.str()), applied);
      }
    }
    try {
      const DeviceModel trial(setup.device.profile);
    } catch (const std::invalid_argument& error) {
      return located(node, "device", fail_invalid(error.what()));
    }
    return {};
  }

  Result<> apply_groups(const toml::node& node) {
    if (!node.is_table()) return located(node, "clients", fail_invalid("expected [clients.NAME]"));
    for (const auto& [name, body] : *node.as_table()) {
      const std::string key = fmt::format("clients.{}", name.str());
      const auto index = static_cast<std::size_t>(
          std::ranges::find(setup.groups, name.str(), &GroupSetup::name) - setup.groups.begin());
      if (index == kMaxGroups) {
        return located(body, key, fail_invalid("there can be 64 groups at most"));
      }
      if (index == setup.groups.size()) setup.groups.push_back({std::string(name.str())});
      groups_.resize(setup.groups.size());
      groups_[index].push_back(&body);
      if (Result<> applied = apply_table(group_keys(), setup.groups[index], key, body); !applied) {
        return applied;
      }
    }
    return {};
  }

  // A run's faults replace the common ones.
  Result<> apply_faults(const toml::node& node) {
    if (!node.is_array()) return located(node, "fault", fail_invalid("expected [[fault]]"));
    setup.faults.clear();
    faults_.clear();
    for (const toml::node& body : *node.as_array()) {
      faults_.push_back(&body);
      Result<> applied = apply_table(fault_keys(), setup.faults.emplace_back(), "fault", body);
      if (!applied) return applied;
    }
    return {};
  }

  std::filesystem::path folder_;
  const toml::node* servers_;
  std::vector<std::vector<const toml::node*>> groups_;
  std::vector<const toml::node*> faults_;
};

Result<> check_figure(const RunSetup& setup, std::string_view name) {
  const std::vector<std::string> known = figure_names(setup);
  if (std::ranges::find(known, name) != known.end()) return {};
  return fail_invalid(fmt::format("there is no figure '{}'", name));
}

Result<> read_published(RunSetup& setup, const toml::node& node) {
  if (!node.is_table()) return located(node, "published", fail_invalid("expected a table"));
  for (const auto& [name, value] : *node.as_table()) {
    const std::string figure(name.str());
    const Result<> taken = tools::apply_value(value, {}, [&](const std::string& text) {
      setup.published[figure] = text;
      return check_figure(setup, figure);
    });
    if (!taken) return located(value, "published." + figure, taken);
  }
  return {};
}

Result<RunSetup> read_run(SetupReader reader, const toml::node& node) {
  const toml::table* run = node.as_table();
  if (run == nullptr) return fail(located(node, "run", fail_invalid("expected [[run]]")).error());
  Result<> valid;
  for (const auto& [key, value] : *run) {
    if (valid && key != "published") valid = reader.apply(key, value);
  }
  if (valid) valid = reader.check(node);
  if (valid && run->contains("published")) {
    valid = read_published(reader.setup, run->at("published"));
  }
  if (!valid) return fail(valid.error());
  return std::move(reader.setup);
}

Result<> read_runs(Scenario& scenario, const SetupReader& common, const toml::table& root) {
  if (!root.contains("run")) {
    return common.check(root).map([&] { scenario.runs.push_back(common.setup); });
  }
  const toml::array* runs = root.at("run").as_array();
  if (runs == nullptr || runs->empty() || runs->size() > kMaxRuns) {
    return located(root.at("run"), "run", fail_invalid("expected 1 to 256 of [[run]]"));
  }
  for (const toml::node& node : *runs) {
    auto run = read_run(common, node);
    if (!run) return fail(run.error());
    scenario.runs.push_back(std::move(*run));
  }
  return {};
}

Result<> set_shown(Scenario& scenario, std::string_view names) {
  for (const std::string_view name : io::split(names, " ")) {
    const auto has_it = [&](const RunSetup& run) { return check_figure(run, name).has_value(); };
    if (std::ranges::none_of(scenario.runs, has_it)) return check_figure(scenario.runs[0], name);
    scenario.shown.emplace_back(name);
  }
  return {};
}

}  // namespace

Result<Scenario> read_scenario(const std::string& path) {
  const auto root = tools::parse_toml_file(path);
  if (!root) return fail(root.error());
  Scenario scenario{std::filesystem::path(path).stem(), {}, {}};
  SetupReader common(std::filesystem::path(path).parent_path(), *root);
  Result<> valid;
  for (const auto& [key, node] : *root) {
    if (!valid || key == "run" || key == "show") continue;
    const auto set_title = [&](const std::string& text) {
      return tools::set(scenario.title, text);
    };
    valid = key == "title" ? located(node, key, tools::apply_value(node, {}, set_title))
                           : common.apply(key, node);
  }
  if (valid) valid = read_runs(scenario, common, *root);
  if (const toml::node* show = root->get("show"); valid && show != nullptr) {
    valid = located(*show, "show",
                    tools::apply_value(*show, tools::Parameter::Kind::kRequiredValues,
                                       std::bind_front(set_shown, std::ref(scenario))));
  }
  if (!valid) return fail(valid.error());
  for (std::size_t i = 0; i < scenario.runs.size(); ++i) {
    if (scenario.runs[i].name.empty()) scenario.runs[i].name = std::to_string(i + 1);
  }
  return scenario;
}

}  // namespace nrs::sim
