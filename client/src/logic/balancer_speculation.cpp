// The Balancer's second requests for a piece: speculation, which saves time, and probes, which
// measure a source that has no work.

#include "client/src/logic/balancer.hpp"

namespace nrs::client {

bool Balancer::may_race() const {
  const auto raced = raced_ ? works_.find(*raced_) : works_.end();
  return allowance_.permits() && (raced == works_.end() || raced->second.attempts.size() < 2);
}

void Balancer::race(PieceId id, SourceId source, Purpose purpose, Time now) {
  raced_ = id;
  allowance_.spend(size_of(works_.at(id).piece));
  start(id, source, purpose, now);
}

void Balancer::speculate(Time now) {
  for (SourceId source = 0; source < lanes_.size() && may_race(); ++source) {
    if (lanes_[source].wanted.empty()) continue;
    const auto [attempt, piece] = *lanes_[source].wanted.begin();
    const std::optional<SourceId> helper = helper_for(source);
    if (!helper || works_.at(piece).attempts.size() > 1) continue;
    const Time overdue = attempts_.at(attempt).ticket.sent + patience(source, *helper);
    if (overdue > now) {
      wake_at(overdue);
    } else {
      ++lanes_[*helper].counts.speculations;
      race(piece, *helper, Purpose::kSpeculation, now);
    }
  }
}

std::optional<SourceId> Balancer::helper_for(SourceId source) const {
  std::optional<SourceId> best;
  const auto consider = [&](SourceId other) {
    if (other == source || roster_.is_stalled(other)) return;
    if (!best || roster_.rank(other) < roster_.rank(*best)) best = other;
  };
  for (const SourceId other : roster_.active()) {
    if (rules_.allowance || is_idle(other)) consider(other);
  }
  if (rules_.allowance && !best) std::ranges::for_each(roster_.inactive(), consider);
  return best;
}

Duration Balancer::patience(SourceId source, SourceId helper) const {
  Duration usual = roster_.quality(source);
  if (rules_.allowance) {
    // What counts is whether the helper would be sooner. An idle one loses nothing by trying.
    usual = is_idle(helper) ? roster_.quality(helper) : std::max(usual, roster_.quality(helper));
  }
  return std::max(Rules::kSpeculationRatio * usual, rules_.jitter);
}

void Balancer::draw_probes(std::uint64_t bytes, Time now) {
  const Allowance::Draw draw = allowance_.earn(bytes);
  if (!draw.probe && !draw.open) return;
  if (roster_.is_short() && finder_.can_search(now, roster_.pace())) return;
  if (draw.open) finder_.look_further(now, roster_.pace());
  const std::vector<SourceId>& inactive = roster_.inactive();
  if (draw.probe && !inactive.empty()) to_probe_ = inactive[probes_drawn_++ % inactive.size()];
}

// A probe repeats a piece that starts now, so that the race is fair.
void Balancer::probe(Time now) {
  if (next_.starts.empty() || !may_race()) return;
  std::optional<SourceId> source = std::exchange(to_probe_, {});
  // Chance alone would keep a reader of small pieces from a source that has long recovered.
  if (rules_.allowance && roster_.is_short()) {
    for (const SourceId other : roster_.inactive()) {
      if (is_idle(other) && roster_.is_stale(other, now)) source = other;
    }
  }
  if (!source || !finder_.is_open(*source) || roster_.is_active(*source) || !is_idle(*source)) {
    return;
  }
  const Start& started = next_.starts.back();
  if (started.is_race) return;
  ++lanes_[*source].counts.probes;
  race(lanes_[started.source].wanted.at(started.attempt), *source, Purpose::kProbe, now);
}

}  // namespace nrs::client
