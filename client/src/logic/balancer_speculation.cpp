// The Balancer's second requests for a piece: speculation, which saves time, and probes, which
// measure a source that has no work.

#include "client/src/logic/balancer.hpp"

namespace nrs::client {

bool Balancer::may_race() const {
  const auto raced = raced_ ? pieces_.find(*raced_) : pieces_.end();
  return budget_.permits() && (raced == pieces_.end() || raced->second.attempts.size() < 2);
}

void Balancer::race(PieceId id, SourceId source, Purpose purpose, Time now) {
  raced_ = id;
  budget_.spend(size_of(pieces_.at(id).piece));
  start(id, source, purpose, now);
}

void Balancer::speculate(Time now) {
  for (SourceId source = 0; source < sources_.size() && may_race(); ++source) {
    if (sources_[source].live_attempts.empty()) continue;
    const auto [attempt, piece] = *sources_[source].live_attempts.begin();
    const std::optional<SourceId> alternate = alternate_for(source);
    if (!alternate || pieces_.at(piece).attempts.size() > 1) continue;
    const Time overdue =
        attempts_.at(attempt).send_record.sent + speculation_delay(source, *alternate);
    if (overdue > now) {
      wake_at(overdue);
    } else {
      ++sources_[*alternate].counts.speculations;
      race(piece, *alternate, Purpose::kSpeculation, now);
    }
  }
}

std::optional<SourceId> Balancer::alternate_for(SourceId source) const {
  std::optional<SourceId> best;
  const auto consider = [&](SourceId other) {
    if (other == source || ranking_.is_stalled(other)) return;
    if (!best || ranking_.rank(other) < ranking_.rank(*best)) best = other;
  };
  for (const SourceId other : ranking_.active()) {
    if (config_.speculation_budget || is_idle(other)) consider(other);
  }
  if (config_.speculation_budget && !best) std::ranges::for_each(ranking_.inactive(), consider);
  return best;
}

Duration Balancer::speculation_delay(SourceId source, SourceId alternate) const {
  Duration usual = ranking_.quality(source);
  if (config_.speculation_budget) {
    // What counts is whether the alternate would be sooner. An idle one loses nothing by trying.
    usual = is_idle(alternate) ? ranking_.quality(alternate)
                               : std::max(usual, ranking_.quality(alternate));
  }
  return std::max(BalancerConfig::kSpeculationRatio * usual, config_.jitter);
}

void Balancer::sample_probes(std::uint64_t bytes, Time now) {
  const SpeculationBudget::ProbeChoice choice = budget_.add_credit(bytes);
  if (!choice.probe && !choice.open) return;
  if (ranking_.needs_source() && discovery_.can_search(now, ranking_.time_scale())) return;
  if (choice.open) discovery_.request_extra_source(now, ranking_.time_scale());
  const std::vector<SourceId>& inactive = ranking_.inactive();
  if (choice.probe && !inactive.empty()) to_probe_ = inactive[probe_count_++ % inactive.size()];
}

// A probe repeats a piece that starts now, so that the race is fair.
void Balancer::probe(Time now) {
  if (next_.starts.empty() || !may_race()) return;
  std::optional<SourceId> source = std::exchange(to_probe_, {});
  // Chance alone would keep a reader of small pieces from a source that has long recovered.
  if (config_.speculation_budget && ranking_.needs_source()) {
    for (const SourceId other : ranking_.inactive()) {
      if (is_idle(other) && ranking_.is_stale(other, now)) source = other;
    }
  }
  if (!source || !discovery_.is_open(*source) || ranking_.is_active(*source) || !is_idle(*source)) {
    return;
  }
  const Start& started = next_.starts.back();
  if (started.is_race) return;
  ++sources_[*source].counts.probes;
  race(sources_[started.source].live_attempts.at(started.attempt), *source, Purpose::kProbe, now);
}

}  // namespace nrs::client
