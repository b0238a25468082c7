#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

namespace nrs::server {

/// A member's place at its manager.
using Slot = std::size_t;
constexpr std::size_t kSlots = 64;

/// A set of slots, a bit for each.
using Slots = std::uint64_t;

constexpr Slots only(Slot slot) { return Slots{1} << slot; }
constexpr Slot first_of(Slots slots) { return static_cast<Slot>(std::countr_zero(slots)); }

template <class Action>
void for_each_slot(Slots slots, Action action) {
  for (; slots != 0; slots &= slots - 1) action(first_of(slots));
}

template <class Predicate>
Slots slots_where(Slots slots, Predicate holds) {
  Slots found = 0;
  for_each_slot(slots, [&](Slot slot) { found |= holds(slot) ? only(slot) : 0; });
  return found;
}

}  // namespace nrs::server
