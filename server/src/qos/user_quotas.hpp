#pragma once

#include "server/src/base/errors.hpp"
#include "server/src/base/keyed_counter.hpp"
#include "server/src/qos/rule_set.hpp"

namespace nrs::server {

/// Bounds the connections, open files and third-party copies of each user. Any thread may call.
class UserQuotas {
 public:
  // Each counts for as long as its result lives, or refuses.
  Result<KeyedCounter::Entry> add_connection(const RuleSet& rules, const Identity& client) {
    return add(connections_, rules, client, rules.bounds_of(client).connections, kOverLimit,
               "connections");
  }
  Result<KeyedCounter::Entry> add_file(const RuleSet& rules, const Identity& client) {
    return add(files_, rules, client, rules.bounds_of(client).open_files,
               std::errc::too_many_files_open, "files open");
  }
  Result<KeyedCounter::Entry> add_third_party_copy(const RuleSet& rules, const Identity& client) {
    const TpcOptions& bounds = rules.options().tpc;
    auto entry =
        add(copies_, rules, client, bounds.max_user_transfers, kOverLimit, "third-party copies");
    if (!entry || copies_.total() <= bounds.max_transfers) return entry;
    return fail(kRetryLater, "the server has {} third-party copies already", bounds.max_transfers);
  }

 private:
  static Result<KeyedCounter::Entry> add(KeyedCounter& counter, const RuleSet& rules,
                                         const Identity& client, std::size_t most, std::errc code,
                                         std::string_view what) {
    const UserName user = UserName::of(client, rules.options().fair_by);
    KeyedCounter::Entry entry = counter.add(user.key());
    if (entry.count <= most) return entry;
    return fail(code, "the user {} has {} {} already", user.name, most, what);
  }

  KeyedCounter connections_;
  KeyedCounter files_;
  KeyedCounter copies_;
};

}  // namespace nrs::server
