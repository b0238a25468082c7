#pragma once

#include <memory>

#include <nrs/server/server.hpp>

#include "server/src/access/identity.hpp"
#include "server/src/device.hpp"
#include "server/src/shared_throttle.hpp"
#include "server/src/target.hpp"

namespace nrs::server {

/// How the requests of one open file are treated.
struct Service {
  /// Makes `request` one of this class and user.
  void charge(DeviceRequest& request) const {
    request.class_id = class_id;
    request.tenant = tenant;
    request.weight = weight;
    request.account = account.get();
  }

  std::string class_name;
  Duration asked_limit{};
  std::optional<RateLimit> rule_limit{};
  std::string parent_class{};  ///< set if a rule makes its class
  std::uint16_t rule_weight = 1;
  /// Null for the server's own work.
  std::shared_ptr<Account> account{};

  // What those come to in the rulebook of this edition.
  std::uint64_t edition = 0;
  std::uint16_t class_id = 0;
  std::uint64_t tenant = 0;
  std::uint16_t weight = 1;
  Duration limit{};
  Throttles throttle{};
};

/// A class that a rule makes for an issuer or a group. It has the settings of the rule's class, and
/// shares the limit with that.
struct MadeClass {
  std::string name;
  std::string parent;
};

/// One edition of the scheduling options, checked: the classes, their limits, and the rules that
/// put an open file in one. Any thread may use it.
class Rulebook {
 public:
  static constexpr std::string_view kDefaultClass = "default";

  static Result<std::shared_ptr<const Rulebook>> create(Options options);

  /// As given, but with the class "default" first. If that was not listed, it has the smallest
  /// share that was. With strict slices it is not added, since its slice would stand idle.
  [[nodiscard]] const Options& options() const { return options_; }

  /// May block, to look up the client's groups.
  [[nodiscard]] Result<Service> classify(const Identity& client, const Target& target,
                                         UserTable& users) const;

  struct UserBounds {
    std::size_t connections;
    std::size_t open_files;
  };
  /// It does not block, so it ignores rules for the groups of a login name.
  [[nodiscard]] UserBounds bounds_of(const Identity& client) const;

  /// The class that a rule makes for the issuer or group of `service`, if it is not here yet.
  [[nodiscard]] std::optional<MadeClass> missing_class(const Service& service) const;
  /// This one with more of the classes that rules make, as far as there is room.
  [[nodiscard]] std::shared_ptr<const Rulebook> with_classes(
      const std::vector<MadeClass>& made) const;
  [[nodiscard]] const std::vector<MadeClass>& made_classes() const { return made_classes_; }

  /// Moves a service to the class "background", if there is one.
  void put_in_background(Service& service) const;

  /// Brings a service from an earlier edition up to this one. If its class is gone, it gets the
  /// first.
  void refresh(Service& service) const {
    if (service.edition != edition_) resolve(service);
  }

 private:
  struct CheckedRule {
    Rule rule;
    std::vector<Network> networks;

    [[nodiscard]] bool matches(const Identity& client, const std::string& path) const;
  };

  explicit Rulebook(Options options);
  Result<> prepare();
  Result<> add_rule(Rule rule);
  [[nodiscard]] Result<std::uint16_t> find_class(std::string_view name) const;
  [[nodiscard]] Result<std::string> choose_class(const Rule& rule, const Target& target) const;
  void resolve(Service& service) const;

  Options options_;
  std::uint64_t edition_;
  std::vector<std::shared_ptr<SharedThrottle>> throttles_;  // by class id
  std::vector<CheckedRule> rules_;
  std::vector<MadeClass> made_classes_;
  bool has_rule_limits_ = false;
  /// For clients that match no rule. They may ask for whatever no rule restricts.
  Rule fallback_{.may_ask = {"*"}, .min_deadline = Duration::zero()};
};

}  // namespace nrs::server
