#include "client/src/logic/source_ranking.hpp"

#include <algorithm>
#include <cassert>
#include <functional>

namespace nrs::client {
namespace {

// Enough to pass BalancerConfig::kWorstRatio.
constexpr int kMaxDoublings = 4;
// Worse than any response, and far from overflowing.
constexpr Duration kStalledRank = 1000h;
constexpr Duration kAvoidedRank = 10h;

}  // namespace

void SourceRanking::add(SourceId source, std::shared_ptr<QualityRecord> record, Time now) {
  assert(!is_active(source) && std::ranges::count(inactive_, source) == 0);
  if (sources_.size() <= source) sources_.resize(source + 1);
  RankedSource& ranked = sources_[source] = {};
  if (record->quality || !config_.trusts_new_sources) {
    ranked.quality.start_from(record->quality.value_or(BalancerConfig::kUnknownQuality), now);
  }
  ranked.record = std::move(record);
  (active_.size() < config_.max_active ? active_ : inactive_).push_back(source);
  find_best_quality();
}

void SourceRanking::disable(SourceId source) {
  std::erase(active_, source);
  std::erase(inactive_, source);
  find_best_quality();
}

void SourceRanking::record(SourceId source, Duration response, Time now) {
  RankedSource& ranked = sources_[source];
  // A first answer is all that says how long an interval should be.
  best_quality_ = std::min(best_quality_, ranked.quality.value().value_or(response));
  ranked.quality.record(response, now, interval(), config_.older_weight);
  *ranked.record = {ranked.quality.value(), now};
  find_best_quality();
}

void SourceRanking::penalise(SourceId source, Time now) {
  RankedSource& ranked = sources_[source];
  ranked.doublings = std::min(ranked.doublings + 1, kMaxDoublings);
  ranked.penalised = now;
}

void SourceRanking::find_best_quality() {
  std::optional<Duration> best;
  for (const auto* set : {&active_, &inactive_}) {
    for (const SourceId source : *set) {
      if (const auto value = measured(source)) best = std::min(*value, best.value_or(*value));
    }
  }
  best_quality_ = best.value_or(BalancerConfig::kUnknownQuality);
}

void SourceRanking::update_active_set(Time now) {
  assert(active_.size() <= config_.max_active);
  for (RankedSource& ranked : sources_) {
    while (ranked.doublings > 0 && now >= ranked.penalised + interval()) {
      --ranked.doublings;
      ranked.penalised += interval();
    }
  }
  demote_slow(now);
  if (inactive_.empty()) return;
  fill_active_set(now);
  swap_for_better(now);
  // The others may be far worse than a source that has just become active.
  demote_slow(now);
}

void SourceRanking::demote_slow(Time now) {
  while (active_.size() > 1) {
    const SourceId worst = worst_active();
    if (rank(worst) <= BalancerConfig::kWorstQuality && !is_far_worse(worst)) return;
    demote(worst, now);
  }
}

void SourceRanking::fill_active_set(Time now) {
  while (active_.size() < config_.max_active && !inactive_.empty()) {
    const SourceId best = best_of(inactive_);
    if (!active_.empty() && (rank(best) >= BalancerConfig::kWorstQuality || is_far_worse(best))) {
      return;
    }
    swap_in(best, now);
  }
}

void SourceRanking::swap_for_better(Time now) {
  const SourceId worst = worst_active();
  std::optional<SourceId> better;
  for (const SourceId source : inactive_) {
    const std::optional<Time>& demoted = sources_[source].demoted;
    const bool is_held =
        demoted && now < *demoted + scaled(BalancerConfig::kSwapHold, time_scale());
    if (is_held && !is_stalled(worst)) continue;
    if (std::max(rank(source) * config_.swap_ratio, config_.jitter) >= rank(worst)) continue;
    if (!better || rank(source) < rank(*better)) better = source;
  }
  if (!better) return;
  demote(worst, now);
  swap_in(*better, now);
}

void SourceRanking::swap_in(SourceId source, Time now) {
  if (std::erase(inactive_, source) == 0) return;
  if (active_.size() == config_.max_active) demote(worst_active(), now);
  active_.push_back(source);
}

void SourceRanking::demote(SourceId source, Time now) {
  std::erase(active_, source);
  inactive_.push_back(source);
  sources_[source].demoted = now;
}

void SourceRanking::rotate() {
  if (!active_.empty()) std::ranges::rotate(active_, active_.begin() + 1);
}

bool SourceRanking::is_active(SourceId source) const {
  return std::ranges::find(active_, source) != active_.end();
}

bool SourceRanking::needs_source() const {
  return active_.size() < config_.max_active || rank(worst_active()) >= kAvoidedRank;
}

SourceId SourceRanking::best_of(const std::vector<SourceId>& among) const {
  return std::ranges::min(among, {}, std::bind_front(&SourceRanking::rank, this));
}

SourceId SourceRanking::worst_active() const {
  return std::ranges::max(active_, {}, std::bind_front(&SourceRanking::rank, this));
}

bool SourceRanking::is_far_worse(SourceId source) const {
  return rank(source) > config_.jitter &&
         rank(source) >= BalancerConfig::kWorstRatio * rank(best_of(active_));
}

std::optional<Duration> SourceRanking::measured(SourceId source) const {
  return source < sources_.size() ? sources_[source].quality.value() : std::nullopt;
}

Duration SourceRanking::quality(SourceId source) const {
  return measured(source).value_or(best_quality_);
}

Duration SourceRanking::rank(SourceId source) const {
  if (is_stalled(source)) return kStalledRank;
  return sources_[source].avoided ? kAvoidedRank
                                  : quality(source) * (1 << sources_[source].doublings);
}

bool SourceRanking::is_stale(SourceId source, Time now) const {
  const QualityRecord& record = *sources_[source].record;
  return record.quality && now >= record.measured + interval();
}

double SourceRanking::time_scale() const {
  const std::chrono::duration<double> best = best_quality_;
  return std::clamp(best / BalancerConfig::kUnknownQuality, config_.min_time_scale, 1.0);
}

}  // namespace nrs::client
