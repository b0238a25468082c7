// The Pool's decisions: whom to ask about a path, and what to tell the client.

#include <algorithm>

#include <fmt/core.h>

#include "server/src/cluster/pool.hpp"

namespace nrs::server {
namespace {

using Wanted = RouteQuery::Kind;

RouteDecision found(Slots members) { return {.members = members}; }
RouteDecision hold_until(Time time) { return {.kind = RouteDecision::Kind::kHold, .until = time}; }
RouteDecision come_back() { return {.kind = RouteDecision::Kind::kBusy}; }

RouteDecision refused(std::errc code, const RouteQuery& query, std::string_view why) {
  return {.kind = RouteDecision::Kind::kRefused,
          .error = {code, fmt::format("{}: {}", query.path, why)}};
}

// Further questions about the path cannot put this off for ever.
Time settled(const RouteQuery& query, const PathLocations& known) {
  return std::min(known.any_asked_at, query.arrived + Pool::kAskInterval) + Pool::kSettleTime;
}

bool writes(const RouteQuery& query) {
  return query.kind == Wanted::kUpdate || query.kind == Wanted::kRemove ||
         query.kind == Wanted::kCreate;
}

RouteDecision all_holders(const RouteQuery& query, const PathLocations& known, Time now) {
  const Time settled_at = settled(query, known);
  return known.confirmed == known.asked || now >= settled_at ? found(known.confirmed)
                                                             : hold_until(settled_at);
}

}  // namespace

RouteDecision Pool::decide(RouteQuery& query, Time now) {
  if (query.kind == Wanted::kEveryone) return everyone(query, now);
  if (is_shared_ && writes(query)) return to_any_writer(query);
  PathLocations& known = locations_.use(query.path);
  const bool is_repeat = known.version != 0;
  Slots ask = bring_up_to_date(known, query, now);
  query.holders_seen |= known.confirmed;
  if (const PathLocations* other =
          query.waits_for_all ? locations_.find(query.new_path) : nullptr) {
    query.with_new_name |= other->confirmed;
  }

  // A client that is not served at once, or needs all holders, has the question put again. Many
  // such clients share one question.
  const Time may_ask_at = known.all_asked_at + ask_interval();
  const bool needs_all =
      query.kind == Wanted::kLocate || query.kind == Wanted::kHolders || writes(query);
  const bool may_ask = known.all_asked_at < query.arrived && now >= may_ask_at;
  if (needs_all && may_ask) ask |= ask_all(known, now);
  std::optional<RouteDecision> decision = query.kind == Wanted::kHolders
                                              ? all_holders(query, known, now)
                                              : among_holders(query, known, now);
  if (!needs_all && may_ask && (!decision || decision->kind != RouteDecision::Kind::kFound)) {
    ask |= ask_all(known, now);
  }
  if (!decision) decision = without_holder(query, known, now);
  if (decision->kind == RouteDecision::Kind::kHold && known.all_asked_at < query.arrived) {
    decision->until = std::min(decision->until, may_ask_at);
  }
  decision->ask = ask;
  decision->asks_again = is_repeat;
  return std::move(*decision);
}

Duration Pool::ask_interval() const { return std::min(lookup_delay_ / 2, kAskInterval); }

// Returns those to ask.
Slots Pool::bring_up_to_date(PathLocations& known, RouteQuery& query, Time now) {
  Slots ask = 0;
  const bool is_new = known.version == 0;
  if (known.version != version_) {
    const Slots changed =
        slots_where(~Slots{0}, [&](Slot slot) { return changed_in_[slot] > known.version; });
    note_departures(known, now);
    known.drop(changed);
    known.asked = exporters(query.path);
    known.version = version_;
    ask = known.asked & changed;
    if (ask != 0) known.any_asked_at = now;
  }
  const Duration age = now - known.all_asked_at;
  const bool is_doubted = std::exchange(query.refresh, false);
  if (is_doubted) known.drop(named(query.tried));
  if (is_new || age >= (is_doubted ? ask_interval() : kExpiryAge)) {
    known.drop(known.holders);
    return ask_all(known, now);
  }
  if (age >= lookup_delay_ && known.holders != known.confirmed) {
    known.holders &= known.confirmed | silent();
  }
  return age >= kRefreshAge ? ask_all(known, now) : ask;
}

Slots Pool::ask_all(PathLocations& known, Time now) {
  known.confirmed = 0;
  known.all_asked_at = known.any_asked_at = now;
  return known.asked;
}

void Pool::note_departures(PathLocations& known, Time now) const {
  const Slots left =
      slots_where(known.holders, [&](Slot slot) { return left_in_[slot] > known.version; });
  if (left != 0 && left == known.holders && now < known.all_asked_at + kExpiryAge) {
    known.holder_due_back = now + kRestartTime;
  }
}

// A list without a member would make a directory seem to lack its files.
RouteDecision Pool::everyone(const RouteQuery& query, Time now) const {
  const Slots members = exporters(query.path);
  if ((members & silent()) != 0 || (now < started_ + startup_ && !query.may_go_up)) {
    return come_back();
  }
  if (members != 0) return found(members);
  return refused(std::errc::no_such_file_or_directory, query, "no server exports it");
}

// A stock member would answer that all is done, and a supervisor's members return to it.
bool Pool::can_visit_all(const RouteQuery& query, Slots holders) const {
  const auto sends_back = [this](Slot slot) {
    return members_[slot].is_nrsd && !members_[slot].is_supervisor;
  };
  return query.visits_all && !std::has_single_bit(holders) &&
         slots_where(holders & writers(query.path) & ~silent(), sends_back) == holders;
}

std::optional<RouteDecision> Pool::check_write(const RouteQuery& query, Slots holders) const {
  if (!writes(query)) return std::nullopt;
  if (!std::has_single_bit(holders)) {
    return refused(std::errc::file_exists, query,
                   "several servers have it, and would then differ; if they share a file system, "
                   "set shared-filesystem on the redirector");
  }
  if ((query.with_new_name & ~holders) != 0) {
    return refused(
        std::errc::file_exists, query,
        "another server has a file under the new name; remove that first, or use nrs mv");
  }
  if ((holders & writers(query.path)) != 0) return std::nullopt;
  return refused(std::errc::read_only_file_system, query, "its server is read-only");
}

// The member finds out whether the path exists. All who change one path go to the same member,
// whose view of it is then never out of date.
RouteDecision Pool::to_any_writer(const RouteQuery& query) const {
  const Slots writable = writers(query.path);
  if (writable == 0 && present_ != 0 && query.arrived >= started_ + startup_) {
    return refused(std::errc::read_only_file_system, query, "no server is writable");
  }
  const Slots untried = writable & ~named(query.tried);
  if (writable != 0 && untried == 0) {
    return refused(std::errc::no_such_file_or_directory, query, "no other server can change it");
  }
  return ready(untried) != 0 ? found(only(always_the_same(query.path, ready(untried))))
                             : come_back();
}

// None for a query that goes by the selection rule.
Slots Pool::usable_despite_load(const RouteQuery& query, Slots at_hand, Slots answering) const {
  if (query.kind != Wanted::kLook && query.kind != Wanted::kCopy) return 0;
  if (at_hand != 0) return at_hand;
  if (query.kind == Wanted::kLook) return answering;
  return slots_where(answering, [this](Slot slot) { return selector_.is_overloaded(slot); });
}

// Gives nothing once no member can have been left out.
std::optional<RouteDecision> Pool::wait_for_all(const RouteQuery& query, const PathLocations& known,
                                                bool goes_round, Time now) const {
  // A client that will come back can find a slow member then.
  if (!query.waits_for_all || (goes_round && query.has_begun)) return std::nullopt;
  if (now < started_ + startup_) return come_back();
  if (known.confirmed == known.asked) return std::nullopt;
  if (now < query.arrived + lookup_delay_) return hold_until(query.arrived + lookup_delay_);
  // Another client's doubt drops the holders, and a slow one may not have answered again.
  const Slots dropped = query.has_begun ? 0 : query.holders_seen & ~known.holders;
  return (known.asked & (silent() | dropped)) != 0 ? std::optional(come_back()) : std::nullopt;
}

// Gives nothing if no holder is known that the client may be sent to.
std::optional<RouteDecision> Pool::among_holders(const RouteQuery& query,
                                                 const PathLocations& known, Time now) {
  const Slots holders = known.holders & ~named(query.tried);
  if (holders == 0) return std::nullopt;
  const Slots at_hand = ready(holders & ~known.pending);
  const Slots answering = holders & ~silent();
  const Time settled_at = settled(query, known);
  const bool is_settled = known.confirmed == known.asked || now >= settled_at;

  if (query.kind == Wanted::kLocate || writes(query)) {
    if (!is_settled) return hold_until(settled_at);
    if ((holders & (known.confirmed | silent())) == 0) return std::nullopt;
  }
  if (query.kind == Wanted::kLocate) {
    const Slots listed = answering & known.confirmed;
    return listed != 0 ? found(listed) : come_back();
  }
  if (const Slots usable = usable_despite_load(query, at_hand, answering); usable != 0) {
    return found(only(take_turn(usable)));
  }
  if (query.kind == Wanted::kExists && at_hand != 0) return found(at_hand);
  const bool goes_round = at_hand != 0 && can_visit_all(query, known.holders);
  if (auto waits = wait_for_all(query, known, goes_round, now)) return waits;
  if (goes_round) {
    return RouteDecision{.members = only(first_of(at_hand)), .is_one_of_several = true};
  }
  if (auto refusal = check_write(query, known.holders)) return refusal;
  if (query.kind == Wanted::kRemove && at_hand != 0) return found(at_hand);
  if (const std::optional<Slot> slot = choose(query, at_hand, now)) return found(only(*slot));
  if (at_hand != 0) return refused(std::errc::no_space_on_device, query, "its server is full");
  if (!is_settled) return hold_until(settled_at);
  return to_a_copy(query, known.holders).value_or(come_back());
}

std::optional<RouteDecision> Pool::to_a_copy(const RouteQuery& query, Slots holders) const {
  const Slots answering = holders & ~silent();
  const Slots overloaded =
      slots_where(answering, [this](Slot slot) { return selector_.is_overloaded(slot); });
  const Slots others =
      ready(exporters(query.path) & ~holders & ~named(query.tried) & ~named(query.busy));
  const Slots copiers =
      slots_where(others, [this](Slot slot) { return members_[slot].makes_copies; });
  if (query.kind != Wanted::kRead || answering == 0 || overloaded != answering || copiers == 0) {
    return std::nullopt;
  }
  return RouteDecision{.members = only(always_the_same(query.path, copiers)), .as_copy = true};
}

// Every client of a path then goes to one member, even from different managers, and it is fetched
// once.
Slot Pool::always_the_same(const std::string& path, Slots among) const {
  std::pair<std::size_t, Slot> best{0, first_of(among)};
  for_each_slot(among, [&](Slot slot) {
    best =
        std::max(best, {std::hash<std::string>()(members_[slot].address.to_string() + path), slot});
  });
  return best.second;
}

Slots Pool::stagers(const std::string& path) const {
  return slots_where(present_, [&](Slot slot) {
    return std::ranges::any_of(members_[slot].exports, [&](const Member::Export& each) {
      return each.is_staged && path.starts_with(each.prefix);
    });
  });
}

std::optional<Slot> Pool::stager_of(const std::string& path) const {
  const Slots able = ready(stagers(path));
  return able != 0 ? std::optional(always_the_same(path, able)) : std::nullopt;
}

Slot Pool::take_turn(Slots among) {
  for (auto skip = looks_++ % static_cast<unsigned>(std::popcount(among)); skip > 0; --skip) {
    among &= among - 1;
  }
  return first_of(among);
}

std::optional<Slot> Pool::choose(const RouteQuery& query, Slots among, Time now) {
  const AccessKind access = writes(query) ? AccessKind::kWrite : AccessKind::kRead;
  const Slots busy = named(query.busy);
  const std::optional<Slot> slot = selector_.choose(among & ~busy, access, now);
  return slot || busy == 0 ? slot : selector_.choose(among, access, now);
}

RouteDecision Pool::without_holder(const RouteQuery& query, PathLocations& known, Time now) {
  // Those above have the rest of the tree to ask, and are told of an answer that comes later.
  const bool goes_up = query.may_go_up && query.kind == Wanted::kRead;
  if (goes_up && (!query.tried.empty() || now >= settled(query, known))) return come_back();
  // A member that has only just joined has its time to answer too.
  const Time in_full = query.arrived + lookup_delay_;
  const Time last =
      goes_up || query.kind == Wanted::kExists
          ? settled(query, known)
          : std::clamp(known.any_asked_at + kSettleTime, in_full, in_full + kSettleTime);
  if (now < last) return hold_until(last);
  const Slots untried = known.asked & ~named(query.tried);
  // The file may be where no answer can come from.
  if (query.kind != Wanted::kExists && ((untried & silent()) != 0 || now < started_ + startup_)) {
    return come_back();
  }
  // A client that has tried a member has been refused there, or wants only a second source.
  if (query.kind == Wanted::kRead && query.tried.empty() && stagers(query.path) != 0) {
    const std::optional<Slot> stager = stager_of(query.path);
    return stager ? found(only(*stager)) : come_back();
  }
  if (query.kind != Wanted::kCreate || known.confirmed != 0) {
    return refused(std::errc::no_such_file_or_directory, query,
                   query.tried.empty() ? "no server has it" : "no other server has it");
  }
  // Made elsewhere, it would have two versions when that member is back.
  if (now < known.holder_due_back) return come_back();
  Slots writable = untried & writers(query.path);
  if ((writable & query.with_parent) != 0) writable &= query.with_parent;
  if (const std::optional<Slot> slot = choose(query, writable, now)) {
    // Whoever else creates it now must go to the same place. Without its parent it will fail there,
    // and the client may then make the parent elsewhere.
    if (!query.lacks_parent) known.add(*slot);
    return found(only(*slot));
  }
  if (writable == 0) {
    return refused(std::errc::read_only_file_system, query, "no server is writable");
  }
  const bool has_space = slots_where(writable, [&](Slot s) { return selector_[s].has_space; }) != 0;
  return has_space ? come_back()
                   : refused(std::errc::no_space_on_device, query, "no server has room");
}

}  // namespace nrs::server
