#pragma once

#include <memory>

#include <nrs/server/server.hpp>

#include "server/src/access/identity.hpp"
#include "server/src/shared_throttle.hpp"
#include "server/src/target.hpp"

namespace nrs::server {

/// How the reads of one open file are treated.
struct Service {
  std::string class_name;
  Duration limit{};

  // What the class is in the rulebook of this edition.
  std::uint64_t edition = 0;
  std::uint16_t class_id = 0;
  std::shared_ptr<SharedThrottle> throttle{};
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
  [[nodiscard]] Result<Service> classify(const Identity& client, const Target& target) const;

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
  /// For clients that match no rule. They may ask for whatever no rule restricts.
  Rule fallback_{.may_ask = {"*"}, .min_deadline = Duration::zero()};
};

}  // namespace nrs::server
