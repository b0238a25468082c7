#include "server/src/rulebook.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>

#include <nrs/scheduler.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

using namespace std::chrono_literals;

std::atomic<std::uint64_t> editions = 0;

bool contains(const std::vector<std::string>& names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

void put_default_class_first(PolicyConfig& config) {
  std::vector<ClassConfig>& classes = config.classes;
  const auto listed = std::ranges::find(classes, Rulebook::kDefaultClass, &ClassConfig::name);
  if (listed != classes.end()) {
    std::rotate(classes.begin(), listed, listed + 1);
  } else if (classes.empty() || !config.strict) {
    const auto smallest = std::ranges::min_element(classes, {}, &ClassConfig::share);
    const std::uint32_t share = classes.empty() ? 1 : smallest->share;
    classes.insert(classes.begin(), {std::string(Rulebook::kDefaultClass), share});
  }
}

Result<Duration> choose_limit(const Rule& rule, const Target& target) {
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

}  // namespace

Rulebook::Rulebook(Options options) : options_(std::move(options)), edition_(++editions) {}

Result<std::shared_ptr<const Rulebook>> Rulebook::create(Options options) {
  put_default_class_first(options.policy);
  std::shared_ptr<Rulebook> rulebook(new Rulebook(std::move(options)));
  try {
    return rulebook->prepare().map([&] { return std::shared_ptr<const Rulebook>(rulebook); });
  } catch (const std::invalid_argument& error) {
    return fail(std::errc::invalid_argument, "{}", error.what());
  }
}

Result<> Rulebook::prepare() {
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
  for (const Rule& rule : options_.rules) {
    const Result<> added = add_rule(rule);
    if (!added) return fail_in(fmt::format("rule {}", rules_.size() + 1), added.error());
  }
  return {};
}

Result<> Rulebook::add_rule(Rule rule) {
  if (rule.class_name != kDefaultClass) {
    if (const auto id = find_class(rule.class_name); !id) return fail(id.error());
  }
  for (const std::string& name : rule.may_ask) {
    if (const auto id = find_class(name); !id && name != "*") return fail(id.error());
  }
  for (std::string& path : rule.paths) {
    const auto target = Target::parse(path);
    if (!target) return fail(std::errc::invalid_argument, "{}", target.error().message);
    path = target->path();
  }
  std::vector<Network> networks;
  for (const std::string& text : rule.networks) {
    const auto network = Network::parse(text);
    if (!network) return fail(network.error());
    networks.push_back(*network);
  }
  if (!rule.may_ask.empty()) fallback_.may_ask.clear();
  if (rule.min_deadline) fallback_.min_deadline.reset();
  rules_.push_back({std::move(rule), std::move(networks)});
  return {};
}

bool Rulebook::CheckedRule::matches(const Identity& client, const std::string& path) const {
  const auto allows = [](const auto& list, auto is_match) {
    return list.empty() || std::ranges::any_of(list, is_match);
  };
  return allows(rule.users, [&](const auto& user) { return client.is_user(user); }) &&
         allows(networks, [&](const auto& network) { return network.contains(client.address); }) &&
         allows(rule.paths, [&](const auto& folder) { return is_beneath(path, folder); }) &&
         allows(rule.groups, [&](const auto& group) { return contains(client.groups(), group); });
}

Result<std::uint16_t> Rulebook::find_class(std::string_view name) const {
  const std::vector<ClassConfig>& classes = options_.policy.classes;
  const auto found = std::ranges::find(classes, name, &ClassConfig::name);
  if (found != classes.end()) return static_cast<std::uint16_t>(found - classes.begin());
  std::string known;
  for (const ClassConfig& each : classes) known += (known.empty() ? "" : ", ") + each.name;
  return fail(std::errc::invalid_argument, "unknown class '{}'; the classes are {}", name, known);
}

Result<std::string> Rulebook::choose_class(const Rule& rule, const Target& target) const {
  // A server without classes takes any name, so that one URL works across a mixed pool.
  const std::vector<ClassConfig>& classes = options_.policy.classes;
  if (classes.size() == 1 && classes[0].name == kDefaultClass) return classes[0].name;

  std::string name(target.parameter("nrs.class").value_or(rule.class_name));
  if (const auto id = find_class(name); !id) return fail_in("nrs.class", id.error());
  if (name != rule.class_name && !contains(rule.may_ask, name) && !contains(rule.may_ask, "*")) {
    return fail(std::errc::permission_denied, "nrs.class: this client may not ask for '{}'", name);
  }
  return name;
}

void Rulebook::put_in_background(Service& service) const {
  constexpr std::string_view kBackground = "background";
  if (std::ranges::count(options_.policy.classes, kBackground, &ClassConfig::name) == 0) return;
  service.class_name = kBackground;
  resolve(service);
}

Result<Service> Rulebook::classify(const Identity& client, const Target& target) const {
  const auto match = std::ranges::find_if(
      rules_, [&](const CheckedRule& each) { return each.matches(client, target.path()); });
  const Rule& rule = match != rules_.end() ? match->rule : fallback_;
  auto name = choose_class(rule, target);
  if (!name) return fail(name.error());
  const auto limit = choose_limit(rule, target);
  if (!limit) return fail(limit.error());
  Service service{std::move(*name), *limit};
  resolve(service);
  return service;
}

void Rulebook::resolve(Service& service) const {
  service.edition = edition_;
  service.class_id = find_class(service.class_name).value_or(0);
  service.throttle = throttles_[service.class_id];
}

}  // namespace nrs::server
