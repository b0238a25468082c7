#include "client/src/logic/source_ranking.hpp"

#include <algorithm>
#include <functional>

namespace nrs::client {
namespace {

// Enough to pass Rules::kWorstRatio.
constexpr int kMaxDoublings = 4;
// Worse than any response, and far from overflowing.
constexpr Duration kStalledRank = 1000h;
constexpr Duration kShunnedRank = 10h;

}  // namespace

void Roster::enlist(SourceId source, std::shared_ptr<Reputation> reputation, Time now) {
  if (members_.size() <= source) members_.resize(source + 1);
  Member& member = members_[source] = {};
  if (reputation->quality || !rules_.trusts_new_sources) {
    member.quality.start_from(reputation->quality.value_or(Rules::kUnknownQuality), now);
  }
  member.reputation = std::move(reputation);
  (active_.size() < rules_.max_active ? active_ : inactive_).push_back(source);
  find_best_quality();
}

void Roster::disable(SourceId source) {
  std::erase(active_, source);
  std::erase(inactive_, source);
  find_best_quality();
}

void Roster::record(SourceId source, Duration response, Time now) {
  Member& member = members_[source];
  // A first answer is all that says how long an interval should be.
  best_quality_ = std::min(best_quality_, member.quality.value().value_or(response));
  member.quality.record(response, now, interval(), rules_.older_weight);
  *member.reputation = {member.quality.value(), now};
  find_best_quality();
}

void Roster::penalise(SourceId source, Time now) {
  Member& member = members_[source];
  member.doublings = std::min(member.doublings + 1, kMaxDoublings);
  member.penalised = now;
}

void Roster::find_best_quality() {
  std::optional<Duration> best;
  for (const auto* set : {&active_, &inactive_}) {
    for (const SourceId source : *set) {
      if (const auto value = measured(source)) best = std::min(*value, best.value_or(*value));
    }
  }
  best_quality_ = best.value_or(Rules::kUnknownQuality);
}

void Roster::review(Time now) {
  for (Member& member : members_) {
    while (member.doublings > 0 && now >= member.penalised + interval()) {
      --member.doublings;
      member.penalised += interval();
    }
  }
  demote_the_slow(now);
  if (inactive_.empty()) return;
  promote_the_fit(now);
  swap_for_better(now);
  // A newcomer may have put the others in the shade.
  demote_the_slow(now);
}

void Roster::demote_the_slow(Time now) {
  while (active_.size() > 1) {
    const SourceId worst = worst_active();
    if (rank(worst) <= Rules::kWorstQuality && !is_far_worse(worst)) return;
    demote(worst, now);
  }
}

void Roster::promote_the_fit(Time now) {
  while (active_.size() < rules_.max_active && !inactive_.empty()) {
    const SourceId best = best_of(inactive_);
    if (!active_.empty() && (rank(best) >= Rules::kWorstQuality || is_far_worse(best))) return;
    swap_in(best, now);
  }
}

void Roster::swap_for_better(Time now) {
  const SourceId worst = worst_active();
  std::optional<SourceId> better;
  for (const SourceId source : inactive_) {
    const std::optional<Time>& demoted = members_[source].demoted;
    const bool is_held = demoted && now < *demoted + scaled(Rules::kSwapHold, pace());
    if (is_held && !is_stalled(worst)) continue;
    if (std::max(rank(source) * rules_.swap_ratio, rules_.jitter) >= rank(worst)) continue;
    if (!better || rank(source) < rank(*better)) better = source;
  }
  if (!better) return;
  demote(worst, now);
  swap_in(*better, now);
}

void Roster::swap_in(SourceId source, Time now) {
  if (std::erase(inactive_, source) == 0) return;
  if (active_.size() == rules_.max_active) demote(worst_active(), now);
  active_.push_back(source);
}

void Roster::demote(SourceId source, Time now) {
  std::erase(active_, source);
  inactive_.push_back(source);
  members_[source].demoted = now;
}

void Roster::rotate() {
  if (!active_.empty()) std::ranges::rotate(active_, active_.begin() + 1);
}

bool Roster::is_active(SourceId source) const {
  return std::ranges::find(active_, source) != active_.end();
}

bool Roster::is_short() const {
  return active_.size() < rules_.max_active || rank(worst_active()) >= kShunnedRank;
}

SourceId Roster::best_of(const std::vector<SourceId>& among) const {
  return std::ranges::min(among, {}, std::bind_front(&Roster::rank, this));
}

SourceId Roster::worst_active() const {
  return std::ranges::max(active_, {}, std::bind_front(&Roster::rank, this));
}

bool Roster::is_far_worse(SourceId source) const {
  return rank(source) > rules_.jitter &&
         rank(source) >= Rules::kWorstRatio * rank(best_of(active_));
}

std::optional<Duration> Roster::measured(SourceId source) const {
  return source < members_.size() ? members_[source].quality.value() : std::nullopt;
}

Duration Roster::quality(SourceId source) const { return measured(source).value_or(best_quality_); }

Duration Roster::rank(SourceId source) const {
  if (is_stalled(source)) return kStalledRank;
  return members_[source].shunned ? kShunnedRank
                                  : quality(source) * (1 << members_[source].doublings);
}

bool Roster::is_stale(SourceId source, Time now) const {
  const Reputation& reputation = *members_[source].reputation;
  return reputation.quality && now >= reputation.measured + interval();
}

double Roster::pace() const {
  const std::chrono::duration<double> best = best_quality_;
  return std::clamp(best / Rules::kUnknownQuality, rules_.least_pace, 1.0);
}

}  // namespace nrs::client
