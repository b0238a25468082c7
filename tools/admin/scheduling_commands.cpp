#include "tools/admin/scheduling_commands.hpp"

#include <fmt/ranges.h>

#include "server/src/base/log.hpp"
#include "server/src/qos/rule_set.hpp"
#include "tools/admin/server_status.hpp"

namespace nrs::tools {
namespace {

bool has_idle_shares(const server::Options& options) {
  const auto has_share = [](const ClassConfig& each) { return each.share != ClassConfig().share; };
  const auto makes_classes = [](const server::Rule& rule) {
    return rule.class_by != server::Rule::ClassBy::kNone;
  };
  return options.policy.name != "timeslice" &&
         (std::ranges::any_of(options.policy.classes, has_share) ||
          std::ranges::any_of(options.rules, makes_classes));
}

constexpr std::string_view kIdleShares =
    "the shares of the classes have no effect without --policy timeslice";

Result<Json> change_scheduling(const ManagedServer& managed, ServeConfig& config,
                               const std::vector<std::string>& words) {
  const auto setting =
      std::ranges::find(scheduling_settings(), words[0] == "policy" ? "policy" : "class",
                        &Setting<ServeConfig>::name);
  ServeConfig changed = config;
  for (const std::string& word : std::span(words).subspan(1)) {
    const std::size_t known = changed.policy.classes.size();
    if (Result<> taken = setting->apply(changed, word); !taken) return fail(taken.error());
    // A mistyped name would otherwise become a class.
    if (const std::vector<ClassConfig>& classes = changed.policy.classes;
        classes.size() > known && classes.back().name != server::RuleSet::kDefaultClass) {
      return fail(std::errc::invalid_argument, "there is no class '{}'", classes.back().name);
    }
  }
  const Result<> applied = managed.reschedule(changed);
  if (!applied) return fail(applied.error());
  config = std::move(changed);
  server::log(server::Level::kInfo, "nrs ctl has set {}", fmt::join(words, " "));
  Json answer{{"policy", config.policy.name}};
  if (has_idle_shares(config)) answer["warning"] = kIdleShares;
  return answer;
}

}  // namespace

std::optional<Result<Json>> answer_scheduling_command(const ManagedServer& server,
                                                      ServeConfig& config,
                                                      const std::vector<std::string>& words) {
  const std::string& verb = words[0];
  if (verb == "status" || verb == "classes" || verb == "clients" || verb == "users") {
    return query_server(server, verb);
  }
  if (verb == "policy" || verb == "shares") return change_scheduling(server, config, words);
  return std::nullopt;
}

void warn_of_idle_shares(const server::Options& options) {
  if (has_idle_shares(options)) server::log(server::Level::kWarning, kIdleShares);
}

}  // namespace nrs::tools
