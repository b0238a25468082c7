#pragma once

#include <array>
#include <optional>
#include <random>

#include <nrs/request.hpp>
#include <nrs/server/redirector.hpp>

#include "server/src/cluster/slots.hpp"

namespace nrs::server {

enum class AccessKind : std::uint8_t { kRead, kWrite };

/// Keeps the members' loads and turns, and applies the selection rule to those that are fit.
class Selector {
 public:
  struct MemberState {
    std::uint64_t id = 0;
    unsigned load = 0;
    bool is_online = true;
    bool has_space = false;
    std::array<std::uint64_t, 2> turns{};   ///< by AccessKind, as the rule keeps them
    std::array<std::uint64_t, 2> chosen{};  ///< by AccessKind, in all
  };

  explicit Selector(const RedirectorOptions& options, std::uint32_t seed = 1) : random_(seed) {
    configure(options);
  }
  void configure(const RedirectorOptions& options);

  MemberState& operator[](Slot slot) { return members_[slot]; }
  const MemberState& operator[](Slot slot) const { return members_[slot]; }
  [[nodiscard]] bool is_overloaded(Slot slot) const { return members_[slot].load >= max_load_; }

  /// Gives nothing if all are offline, overloaded or, for a write, full.
  std::optional<Slot> choose(Slots among, AccessKind access, Time now);

 private:
  SelectionRule rule_;
  unsigned fuzz_ = 0;
  unsigned max_load_ = 0;
  Duration interval_{};

  std::array<MemberState, kSlots> members_{};
  Time interval_ends_ = Time::min();
  std::minstd_rand random_;
  // Here so that a decision need not clear them.
  std::array<Candidate, kSlots> candidates_{};
  std::array<Slot, kSlots> slot_of_{};
};

}  // namespace nrs::server
