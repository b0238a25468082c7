#include "server/src/qos/rule_set.hpp"

#include <algorithm>
#include <atomic>
#include <cctype>
#include <stdexcept>

#include <climits>
#include <fmt/ranges.h>

#include <nrs/scheduler.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "nrs/src/classes.hpp"
#include "server/src/base/limits.hpp"

namespace nrs::server {
namespace {

using namespace std::chrono_literals;

std::atomic<std::uint64_t> generations = 0;

bool contains(const std::vector<std::string>& names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

void put_default_class_first(PolicyConfig& config) {
  std::vector<ClassConfig>& classes = config.classes;
  const auto listed = std::ranges::find(classes, RuleSet::kDefaultClass, &ClassConfig::name);
  if (listed != classes.end()) {
    std::rotate(classes.begin(), listed, listed + 1);
  } else if (classes.empty() || !config.strict) {
    const auto smallest = std::ranges::min_element(classes, {}, &ClassConfig::share);
    const std::uint32_t share = classes.empty() ? 1 : smallest->share;
    classes.insert(classes.begin(), {std::string(RuleSet::kDefaultClass), share});
  }
}

Result<Duration> choose_deadline(const Rule& rule, const RequestTarget& target) {
  const auto text = target.parameter("nrs.deadline");
  if (!text) return 0s;
  auto limit = io::parse_duration(*text);
  if (!limit) return fail_in("nrs.deadline", limit.error());
  if (!rule.min_deadline) {
    return fail(std::errc::permission_denied, "nrs.deadline: this client may not set a deadline");
  }
  if (*limit < *rule.min_deadline) {
    return fail(std::errc::permission_denied,
                "nrs.deadline: this client may ask for {:g}ms or more",
                std::chrono::duration<double, std::milli>(*rule.min_deadline).count());
  }
  return limit;
}

// A name that fits a URL, a label and a key of the config file. Empty if the client has none.
std::string class_made_for(const Rule& rule, const Identity& client) {
  std::string_view kind = "issuer";
  std::string_view source;
  if (rule.class_by == Rule::ClassBy::kIssuer && client.principal) {
    source = client.principal->organisation;
    if (source.starts_with("https://")) source.remove_prefix(std::string_view("https://").size());
  } else if (rule.class_by == Rule::ClassBy::kGroup) {
    kind = "group";
    const auto first = std::ranges::find_if(client.groups(), [&](const std::string& group) {
      return rule.groups.empty() || contains(rule.groups, group);
    });
    if (first != client.groups().end()) source = *first;
  }
  if (source.empty()) return "";
  std::string name =
      fmt::format("{}-{}", kind, fmt::join(io::split(source, "/"), "-")).substr(0, 64);
  const auto is_odd = [](unsigned char c) { return std::isalnum(c) == 0 && c != '-' && c != '.'; };
  std::ranges::replace_if(name, is_odd, '_');
  return name;
}

}  // namespace

RuleSet::RuleSet(Options options) : options_(std::move(options)), generation_(++generations) {}

Result<std::shared_ptr<const RuleSet>> RuleSet::create(Options options) {
  put_default_class_first(options.policy);
  std::shared_ptr<RuleSet> rules(new RuleSet(std::move(options)));
  try {
    return rules->prepare().map([&] { return std::shared_ptr<const RuleSet>(rules); });
  } catch (const std::invalid_argument& error) {
    return fail(std::errc::invalid_argument, "{}", error.what());
  }
}

Result<> RuleSet::prepare() {
  // The real schedulers are made later, as devices turn up.
  for (const ClassConfig& each : options_.policy.classes) {
    // Whatever the policy is now, because nrs ctl can change it to this one.
    try {
      const Scheduler trial({.name = "timeslice", .classes = {{each.name, 1, each.policy}}},
                            options_.device, options_.registry);
    } catch (const std::invalid_argument& error) {
      return fail(std::errc::invalid_argument, "class '{}': {}", each.name, error.what());
    }
  }
  const Scheduler trial(options_.policy, options_.device, options_.registry);
  for (const auto& [directory, profile] : options_.directory_devices) {
    if (profile) std::ignore = DeviceModel(*profile);
  }
  if (options_.threads > kMaxThreads) {
    return fail(std::errc::invalid_argument, "there can be {} threads at most", kMaxThreads);
  }
  if (options_.buffer_memory > 0 && options_.buffer_memory < kMinBufferMemory) {
    return fail(std::errc::invalid_argument, "buffer-memory must be {} MiB or more",
                kMinBufferMemory >> 20U);
  }
  if (options_.max_queued == 0) {
    return fail(std::errc::invalid_argument, "max-queued must be above 0");
  }
  if (options_.early_reply < 10ms || options_.early_reply > 24h) {
    return fail(std::errc::invalid_argument, "early-reply must be between 10 ms and 24 h");
  }

  throttles_.resize(options_.policy.classes.size());
  for (const auto& [name, limit] : options_.limits) {
    const auto id = find_class(name);
    if (!id) return fail_in("limit", id.error());
    throttles_[*id] = std::make_shared<SharedThrottle>(limit);
  }
  std::ignore = Throttle(options_.user_limit);
  for (const auto& [name, target] : options_.latency_targets) {
    if (const auto id = find_class(name); !id) return fail_in("latency", id.error());
    if (target <= 0s || target > 24h) {
      return fail_invalid("a latency must be above 0 and at most 24 h");
    }
  }
  for (const Rule& rule : options_.rules) {
    const Result<> added = add_rule(rule);
    if (!added) return fail_in(fmt::format("rule {}", rules_.size() + 1), added.error());
  }
  return {};
}

Result<> RuleSet::add_rule(Rule rule) {
  if (rule.class_name != kDefaultClass) {
    if (const auto id = find_class(rule.class_name); !id) return fail(id.error());
  }
  if (rule.weight == 0 || rule.weight > TenantConfig::kMaxWeight) {
    return fail(std::errc::invalid_argument, "a weight must be from 1 to {}",
                TenantConfig::kMaxWeight);
  }
  if (!rule.paths.empty() && (rule.max_user_connections || rule.max_user_files)) {
    return fail_invalid("a rule for a path cannot bound connections or files");
  }
  std::ignore = Throttle(rule.user_limit.value_or(RateLimit()));
  has_rule_limits_ |= rule.user_limit.has_value();
  for (const std::string& name : rule.may_ask) {
    if (const auto id = find_class(name); !id && name != "*") return fail(id.error());
  }
  for (std::string& path : rule.paths) {
    const auto target = RequestTarget::parse(path);
    if (!target) return fail(std::errc::invalid_argument, "{}", target.error().message);
    path = target->path();
  }
  std::vector<Subnet> networks;
  for (const std::string& text : rule.networks) {
    const auto network = Subnet::parse(text);
    if (!network) return fail(network.error());
    networks.push_back(*network);
  }
  if (!rule.may_ask.empty()) fallback_.may_ask.clear();
  if (rule.min_deadline) fallback_.min_deadline.reset();
  rules_.push_back({std::move(rule), std::move(networks)});
  return {};
}

bool RuleSet::CheckedRule::matches(const Identity& client, const std::string& path) const {
  const auto allows = [](const auto& list, auto is_match) {
    return list.empty() || std::ranges::any_of(list, is_match);
  };
  return allows(rule.users, [&](const auto& user) { return client.is_user(user); }) &&
         allows(networks, [&](const auto& network) { return network.contains(client.address); }) &&
         allows(rule.paths, [&](const auto& folder) { return is_beneath(path, folder); }) &&
         allows(rule.groups, [&](const auto& group) { return contains(client.groups(), group); });
}

Result<std::uint16_t> RuleSet::find_class(std::string_view name) const {
  const std::vector<ClassConfig>& classes = options_.policy.classes;
  const auto found = std::ranges::find(classes, name, &ClassConfig::name);
  if (found != classes.end()) return static_cast<std::uint16_t>(found - classes.begin());
  std::string known;
  for (const ClassConfig& each : classes) known += (known.empty() ? "" : ", ") + each.name;
  return fail(std::errc::invalid_argument, "unknown class '{}'; the classes are {}", name, known);
}

Result<std::string> RuleSet::choose_class(const Rule& rule, const RequestTarget& target) const {
  // A server without classes takes any name, so that one URL works across a mixed pool.
  const std::vector<ClassConfig>& classes = options_.policy.classes;
  if (classes.size() == 1 + dynamic_classes_.size() && classes[0].name == kDefaultClass) {
    return classes[0].name;
  }

  std::string name(target.parameter("nrs.class").value_or(rule.class_name));
  if (const auto id = find_class(name); !id) return fail_in("nrs.class", id.error());
  if (name != rule.class_name && !contains(rule.may_ask, name) && !contains(rule.may_ask, "*")) {
    return fail(std::errc::permission_denied, "nrs.class: this client may not ask for '{}'", name);
  }
  return name;
}

void RuleSet::put_in_background(FileQos& qos) const {
  constexpr std::string_view kBackground = "background";
  if (std::ranges::count(options_.policy.classes, kBackground, &ClassConfig::name) == 0) return;
  qos.class_name = kBackground;
  resolve(qos);
}

Result<FileQos> RuleSet::classify(const Identity& client, const RequestTarget& target,
                                  UserTable& users) const {
  const auto match = std::ranges::find_if(
      rules_, [&](const CheckedRule& each) { return each.matches(client, target.path()); });
  const Rule& rule = match != rules_.end() ? match->rule : fallback_;
  auto name = choose_class(rule, target);
  if (!name) return fail(name.error());
  const auto deadline = choose_deadline(rule, target);
  if (!deadline) return fail(deadline.error());
  FileQos qos{.class_name = std::move(*name),
              .asked_deadline = *deadline,
              .rule_limit = rule.user_limit,
              .rule_weight = static_cast<std::uint16_t>(rule.weight)};
  const std::vector<ClassConfig>& classes = options_.policy.classes;
  if (const std::string made = class_made_for(rule, client);
      !made.empty() && qos.class_name == rule.class_name &&
      (classes.size() < kMaxClasses || find_class(made))) {
    qos.parent_class = std::exchange(qos.class_name, made);
  }
  qos.account =
      std::make_shared<Account>(users.find(UserName::of(client, options_.fair_by)), target.path());
  resolve(qos);
  return qos;
}

bool RuleSet::classifies_at_once(const Identity& client) const {
  return std::ranges::all_of(rules_, [&](const CheckedRule& each) {
    return (each.rule.groups.empty() || client.principal) &&
           each.rule.class_by == Rule::ClassBy::kNone;
  });
}

RuleSet::UserBounds RuleSet::bounds_of(const Identity& client) const {
  const auto match = std::ranges::find_if(rules_, [&](const CheckedRule& each) {
    return each.rule.paths.empty() && (each.rule.groups.empty() || client.principal) &&
           each.matches(client, "/");
  });
  const Rule& rule = match != rules_.end() ? match->rule : fallback_;
  return {rule.max_user_connections.value_or(options_.max_user_connections.value_or(UINT_MAX)),
          rule.max_user_files.value_or(options_.max_user_files.value_or(UINT_MAX))};
}

std::optional<DynamicClass> RuleSet::missing_class(const FileQos& qos) const {
  if (qos.parent_class.empty() || find_class(qos.class_name)) return std::nullopt;
  return DynamicClass{qos.class_name, qos.parent_class};
}

std::shared_ptr<const RuleSet> RuleSet::with_classes(const std::vector<DynamicClass>& made) const {
  const auto larger = std::make_shared<RuleSet>(*this);
  const auto makes_classes = [](const Rule& rule) { return rule.class_by != Rule::ClassBy::kNone; };
  if (std::ranges::none_of(options_.rules, makes_classes)) return larger;
  larger->generation_ = ++generations;
  std::vector<ClassConfig>& classes = larger->options_.policy.classes;
  for (const DynamicClass& each : made) {
    if (classes.size() == kMaxClasses || larger->find_class(each.name)) continue;
    const std::uint16_t parent = find_class(each.parent).value_or(0);
    classes.push_back(options_.policy.classes[parent]);
    classes.back().name = each.name;
    larger->throttles_.push_back(throttles_[parent]);
    if (const auto target = options_.latency_targets.find(each.parent);
        target != options_.latency_targets.end()) {
      larger->options_.latency_targets[each.name] = target->second;
    }
    larger->dynamic_classes_.push_back(each);
  }
  return larger;
}

void RuleSet::resolve(FileQos& qos) const {
  qos.generation = generation_;
  Result<std::uint16_t> id = find_class(qos.class_name);
  if (!id) id = find_class(qos.parent_class);
  qos.class_id = id.value_or(0);
  const auto target = options_.latency_targets.find(options_.policy.classes[qos.class_id].name);
  const bool takes_target = qos.asked_deadline == 0s && target != options_.latency_targets.end();
  qos.deadline = takes_target ? target->second : qos.asked_deadline;
  qos.throttle = {throttles_[qos.class_id], nullptr};
  if (!qos.account) return;

  User& user = *qos.account->user;
  const bool is_fair = options_.fair_by != FairBy::kNone;
  qos.tenant = is_fair ? user.tenant : 0;
  qos.weight = is_fair ? qos.rule_weight : 1;
  const RateLimit limit =
      has_rule_limits_ ? qos.rule_limit.value_or(options_.user_limit) : options_.user_limit;
  if (limit != RateLimit()) qos.throttle.of_user = user.throttle(limit);
}

}  // namespace nrs::server
