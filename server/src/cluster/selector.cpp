#include "server/src/cluster/selector.hpp"

namespace nrs::server {

void Selector::configure(const RedirectorOptions& options) {
  rule_ = options.selection ? options.selection : selection_rule("two-pass").value();
  fuzz_ = options.fuzz;
  max_load_ = options.max_load;
  interval_ = options.interval;
  interval_ends_ = Time::min();
}

std::optional<Slot> Selector::choose(Slots among, AccessKind access, Time now) {
  if (now >= interval_ends_) {
    for (MemberState& member : members_) member.turns = {};
    interval_ends_ = now + interval_;
  }
  const auto kind = static_cast<std::size_t>(access);
  std::size_t count = 0;
  for_each_slot(among, [&](Slot slot) {
    const MemberState& member = members_[slot];
    if (!member.is_online || is_overloaded(slot)) return;
    if (access == AccessKind::kWrite && !member.has_space) return;
    candidates_[count] = {member.id, member.load, member.turns[kind]};
    slot_of_[count++] = slot;
  });
  if (count == 0) return std::nullopt;

  const std::size_t index = rule_(std::span(candidates_).first(count), fuzz_, random_()) % count;
  for (std::size_t i = 0; i < count; ++i) members_[slot_of_[i]].turns[kind] = candidates_[i].turns;
  MemberState& chosen = members_[slot_of_[index]];
  ++chosen.turns[kind];
  ++chosen.chosen[kind];
  return slot_of_[index];
}

}  // namespace nrs::server
