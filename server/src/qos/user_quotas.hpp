#pragma once

#include "server/src/base/errors.hpp"
#include "server/src/base/keyed_counter.hpp"
#include "server/src/qos/rule_set.hpp"

namespace nrs::server {

/// Bounds the connections and the open files of each user. Any thread may call.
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
};

}  // namespace nrs::server
