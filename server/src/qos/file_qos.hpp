#pragma once

#include "server/src/qos/users.hpp"

namespace nrs::server {

/// How the requests of one open file are scheduled, limited and counted.
struct FileQos {
  // What the rules and the client chose at the open.
  std::string class_name;
  Duration asked_deadline{};
  std::optional<RateLimit> rule_limit{};
  std::string parent_class{};  ///< set if a rule makes its class
  std::uint16_t rule_weight = 1;
  /// Null for the server's own work.
  std::shared_ptr<Account> account{};

  // What those come to in the RuleSet of this generation.
  std::uint64_t generation = 0;
  std::uint16_t class_id = 0;
  std::uint64_t tenant = 0;
  std::uint16_t weight = 1;
  /// For each request, from its arrival. Zero means none.
  Duration deadline{};
  Throttles throttle{};
};

}  // namespace nrs::server
