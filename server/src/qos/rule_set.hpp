#pragma once

#include <memory>

#include "server/src/base/request_target.hpp"
#include "server/src/base/subnet.hpp"
#include "server/src/qos/file_qos.hpp"

namespace nrs::server {

/// A class that a rule makes for an issuer or a group. It has the settings of the rule's class, and
/// shares the limit with that.
struct DynamicClass {
  std::string name;
  std::string parent;
};

/// The scheduling options, checked: the classes, their limits, and the rules that put an open file
/// in one. It never changes; a reload makes a new one. Any thread may use it.
class RuleSet {
 public:
  static constexpr std::string_view kDefaultClass = "default";

  static Result<std::shared_ptr<const RuleSet>> create(Options options);

  /// As given, but with the class "default" first. If that was not listed, it has the smallest
  /// share that was. With strict slices it is not added, since its slice would stand idle.
  [[nodiscard]] const Options& options() const { return options_; }

  /// It tells this one from every other.
  [[nodiscard]] std::uint64_t generation() const { return generation_; }

  /// May block, to look up the client's groups.
  [[nodiscard]] Result<FileQos> classify(const Identity& client, const RequestTarget& target,
                                         UserTable& users) const;
  /// Whether that is sure to ask the system for no groups, and to make no class.
  [[nodiscard]] bool classifies_at_once(const Identity& client) const;

  struct UserBounds {
    std::size_t connections;
    std::size_t open_files;
  };
  /// It does not block, so it ignores rules for the groups of a login name.
  [[nodiscard]] UserBounds bounds_of(const Identity& client) const;

  /// The class that a rule makes for the issuer or group of `qos`, if it is not here yet.
  [[nodiscard]] std::optional<DynamicClass> missing_class(const FileQos& qos) const;
  /// This one with more of the classes that rules make, as far as there is room.
  [[nodiscard]] std::shared_ptr<const RuleSet> with_classes(
      const std::vector<DynamicClass>& made) const;
  [[nodiscard]] const std::vector<DynamicClass>& dynamic_classes() const {
    return dynamic_classes_;
  }

  /// Moves a file to the class "background", if there is one.
  void put_in_background(FileQos& qos) const;

  /// Brings what an earlier RuleSet chose up to date. If its class is gone, it gets the
  /// first.
  void refresh(FileQos& qos) const {
    if (qos.generation != generation_) resolve(qos);
  }

 private:
  struct CheckedRule {
    Rule rule;
    std::vector<Subnet> networks;

    [[nodiscard]] bool matches(const Identity& client, const std::string& path) const;
  };

  explicit RuleSet(Options options);
  Result<> prepare();
  Result<> add_rule(Rule rule);
  [[nodiscard]] Result<std::uint16_t> find_class(std::string_view name) const;
  [[nodiscard]] Result<std::string> choose_class(const Rule& rule,
                                                 const RequestTarget& target) const;
  void resolve(FileQos& qos) const;

  Options options_;
  std::uint64_t generation_;
  std::vector<std::shared_ptr<SharedThrottle>> throttles_;  // by class id
  std::vector<CheckedRule> rules_;
  std::vector<DynamicClass> dynamic_classes_;
  bool has_rule_limits_ = false;
  /// For clients that match no rule. They may ask for whatever no rule restricts.
  Rule fallback_{.may_ask = {"*"}, .min_deadline = Duration::zero()};
};

}  // namespace nrs::server
