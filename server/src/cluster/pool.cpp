#include "server/src/cluster/pool.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace nrs::server {

Pool::Pool(const RedirectorOptions& options, Time now, std::size_t cache_bytes)
    : selector_(options), locations_(cache_bytes), started_(now) {
  configure(options);
}

void Pool::configure(const RedirectorOptions& options) {
  selector_.configure(options);
  lookup_delay_ = options.lookup_delay;
  fuzz_ = options.fuzz;
  is_shared_ = options.shared_filesystem;
  startup_ = options.startup;
}

Slot Pool::join(Member member) {
  const Slot slot = first_of(~present_);
  present_ |= only(slot);
  selector_[slot] = {.id = std::hash<std::string>()(member.address.to_string())};
  update(slot, std::move(member));
  forget_files(slot);
  return slot;
}

void Pool::update(Slot slot, Member member) {
  Selector::MemberState& state = selector_[slot];
  state.load = member.load;
  state.is_online = !member.is_suspended && !member.is_silent;
  state.has_space = member.free_mib > member.min_free_mib;
  members_[slot] = std::move(member);
}

void Pool::leave(Slot slot) {
  present_ &= ~only(slot);
  forget_files(slot);
  left_in_[slot] = version_;
}

// Nobody has asked for a path that is not cached, so nothing need be kept of it.
bool Pool::have(Slot slot, const std::string& path, bool is_pending) {
  PathLocations* known = locations_.find(path);
  if (known == nullptr) return false;
  const bool is_first = known->holders == 0;
  known->add(slot, is_pending);
  return is_first;
}

bool Pool::gone(Slot slot, const std::string& path) {
  PathLocations* known = locations_.find(path);
  if (known == nullptr) return false;
  known->drop(only(slot));
  return known->holders == 0;
}

bool Pool::is_ready(Slot slot) const {
  return selector_[slot].is_online && !selector_.is_overloaded(slot);
}

Slots Pool::ready(Slots among) const {
  return slots_where(among, [this](Slot slot) { return is_ready(slot); });
}

Slots Pool::silent() const {
  return slots_where(present_, [this](Slot slot) { return members_[slot].is_silent; });
}

// The directories above an export count too, so that they can be listed.
Slots Pool::exporters(const std::string& path) const {
  return slots_where(present_, [&](Slot slot) {
    return std::ranges::any_of(members_[slot].exports, [&](const Member::Export& each) {
      return path.starts_with(each.prefix) || each.prefix.starts_with(path);
    });
  });
}

// The longest prefix decides.
Slots Pool::writers(const std::string& path) const {
  return slots_where(present_, [&](Slot slot) {
    const Member::Export* longest = nullptr;
    for (const Member::Export& each : members_[slot].exports) {
      if (!path.starts_with(each.prefix)) continue;
      if (longest == nullptr || each.prefix.size() > longest->prefix.size()) longest = &each;
    }
    return longest != nullptr && longest->is_writable;
  });
}

Slots Pool::named(const std::vector<io::Endpoint>& addresses) const {
  if (addresses.empty()) return 0;
  return slots_where(present_, [&](Slot slot) {
    const io::Endpoint& own = members_[slot].address;
    return std::ranges::any_of(addresses, [&](const io::Endpoint& each) {
      return (each.host == own.host || each.host == members_[slot].host_name) &&
             (each.port == 0 || each.port == own.port);
    });
  });
}

// The branch is as loaded as its servers are on average.
Pool::Summary Pool::summary() const {
  const Slots online = slots_where(present_, [&](Slot slot) { return selector_[slot].is_online; });
  Summary summary{.is_suspended = online == 0};
  for_each_slot(online, [&](Slot slot) {
    const Member& each = members_[slot];
    summary.load += each.load;
    if (selector_[slot].has_space &&
        std::ranges::any_of(each.exports, &Member::Export::is_writable)) {
      summary.free_mib = std::max(summary.free_mib, each.free_mib);
    }
  });
  summary.load /= std::max(static_cast<unsigned>(std::popcount(online)), 1U);
  return summary;
}

// A member reports the free space of its emptiest file system, and a percentage for all of them.
SpaceUsage Pool::space(const std::string& path) const {
  SpaceUsage report;
  const Slots writable = writers(path);
  const Slots staging = stagers(path);
  for_each_slot(exporters(path), [&](Slot slot) {
    const Member& each = members_[slot];
    const std::uint64_t most_free = std::uint64_t{each.free_mib} << 20U;
    const std::uint64_t total = std::max(std::uint64_t{each.total_gib} << 30U, most_free);
    const std::uint64_t free = std::max(most_free, total / 100 * (100U - each.used_percent));
    report.total = is_shared_ ? std::max(report.total, total) : report.total + total;
    report.free = is_shared_ ? std::max(report.free, free) : report.free + free;
    report.most_free = std::max(report.most_free, most_free);
    for (const auto& [slots, nodes] :
         {std::pair(writable, &report.writable), std::pair(staging, &report.staging)}) {
      if ((slots & only(slot)) == 0) continue;
      ++nodes->count;
      if (most_free >= nodes->most_free) *nodes = {nodes->count, most_free, each.used_percent};
    }
  });
  return report;
}

std::optional<Pool::PathStatus> Pool::status_for_managers(const std::string& path) {
  const PathLocations& known = locations_.use(path);
  if (ready(known.holders & ~known.pending) != 0) return std::nullopt;
  return known.holders != 0 ? PathStatus::kPending : PathStatus::kGone;
}

std::vector<MemberReport> Pool::report() const {
  std::vector<MemberReport> reports;
  for_each_slot(present_, [&](Slot slot) {
    const Member& each = members_[slot];
    const char* state = each.is_suspended ? "suspended" : "ready";
    if (selector_.is_overloaded(slot)) state = "overloaded";
    if (each.is_silent) state = "silent";
    const auto [reads, writes] = selector_[slot].chosen;
    reports.push_back({each.address.to_string(), each.is_supervisor, state, each.load,
                       std::uint64_t{each.free_mib} << 20U, reads, writes});
  });
  return reports;
}

std::vector<MemberReport> Pool::explain(const std::string& path, Time now) {
  const PathLocations& known = locations_.use(path);
  const Slots holders = known.holders & present_;
  const std::optional<Slot> chosen =
      Selector(selector_).choose(holders & ~known.pending, AccessKind::kRead, now);
  unsigned best = 100;
  for_each_slot(holders, [&](Slot slot) {
    if (is_ready(slot)) best = std::min(best, members_[slot].load);
  });
  std::vector<MemberReport> reports = report();
  auto each = reports.begin();
  for_each_slot(present_, [&](Slot slot) {
    each->is_chosen = slot == chosen;
    if ((holders & only(slot)) == 0) {
      each->reason = "has not said that it has the file";
    } else if ((known.pending & only(slot)) != 0) {
      each->reason = "has it below, on no server that is ready";
    } else if (!is_ready(slot)) {
      each->reason = fmt::format("has it, but is {}", each->state);
    } else {
      each->reason = fmt::format("has it; load {} {} of the best, {}; {} turns in this interval",
                                 each->load <= best + fuzz_ ? "within" : "not within", fuzz_, best,
                                 selector_[slot].turns[0]);
    }
    ++each;
  });
  return reports;
}

}  // namespace nrs::server
