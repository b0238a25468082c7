// The Balancer's queues: which one a piece joins, and when it leaves.

#include "client/src/logic/balancer.hpp"

namespace nrs::client {

// Gives a share to each active source, in their order.
std::vector<std::vector<Piece>> Balancer::split_among_sources(std::span<const Extent> extents) {
  const std::vector<SourceId>& active = ranking_.active();
  if (active.size() < 2 || !config_.splits_by_quality) {
    const std::size_t count = std::max<std::size_t>(active.size(), 1);
    return split(
        extents, count, [count, turn = std::size_t{0}]() mutable { return turn++ % count; },
        config_.piece_alignment);
  }
  const std::uint64_t unread = unread_bytes_ + size_of(extents);
  // A source delivers what it has under way once in each response time.
  const auto speed = [&](SourceId source) {
    return static_cast<double>(std::min(sources_[source].window.limit(), unread)) /
           static_cast<double>(ranking_.rank(source).count());
  };
  double total = 0;
  for (const SourceId source : active) total += speed(source);
  // Deficits carry over to the next read, so that reads of one piece are shared in proportion too.
  const auto next_source = [&] {
    for (const SourceId source : active) sources_[source].deficit += speed(source) / total;
    const auto next = std::ranges::max_element(
        active, {}, [this](SourceId source) { return sources_[source].deficit; });
    sources_[*next].deficit -= 1;
    return static_cast<std::size_t>(next - active.begin());
  };
  return split(extents, active.size(), next_source, config_.piece_alignment);
}

// A source that turns slow keeps answering, so it is judged by the age of its oldest request. A
// piece that has been moved before does not count, because it may be slow everywhere.
Time Balancer::too_slow_at(SourceId source, Time now) const {
  if (sources_[source].live_attempts.empty()) return Time::max();
  const auto [attempt, piece] = *sources_[source].live_attempts.begin();
  const Time sent = attempts_.at(attempt).send_record.sent;
  if (now < sent + RequestWindow::kMinTimeout) return sent + RequestWindow::kMinTimeout;
  const std::optional<SourceId> alternate = alternate_for(source);
  if (!alternate || pieces_.at(piece).was_moved) return Time::max();
  return sent + std::max(BalancerConfig::kWorstRatio * ranking_.quality(*alternate),
                         2 * sources_[*alternate].window.longest_response(now));
}

void Balancer::detect_stalls(Time now) {
  for (SourceId source = 0; source < sources_.size(); ++source) {
    if (!discovery_.is_open(source)) continue;
    const SourceState& state = sources_[source];
    const Time late =
        std::min(state.window.late_at(ranking_.quality(source), now), too_slow_at(source, now));
    ranking_.set_stalled(source, late <= now || state.deferred > 0);
    if (late > now && !reads_.empty()) wake_at(late);
  }
}

// Work leaves the sources that are no longer active. What a stalled one has under way goes too, but
// only to a source that answers.
void Balancer::reassign_pieces() {
  if (ranking_.active().empty()) {
    for (SourceState& state : sources_) unassigned_.merge_from(state.queue);
    return;
  }
  const SourceId best = ranking_.best_of(ranking_.active());
  for (SourceId source = 0; source < sources_.size(); ++source) {
    SourceState& state = sources_[source];
    if (ranking_.is_active(source)) continue;
    unassigned_.merge_from(state.queue);
    if (!state.live_attempts.empty() && ranking_.is_stalled(source) && !ranking_.is_stalled(best)) {
      ++state.counts.stalls;
      abandon_all(source);
    }
  }
  sources_[best].queue.merge_from(unassigned_);
}

void Balancer::start_queued(Time now) {
  for (const SourceId source : ranking_.active()) {
    PieceQueue& queue = sources_[source].queue;
    while (!queue.empty() && has_room(source)) {
      start(queue.take_front(), source, Purpose::kPlain, now);
    }
  }
  // Any source with room has an empty queue by now, and any queue with work has a full source.
  for (const SourceId thief : ranking_.active()) {
    while (has_room(thief) && steal_for(thief, now)) ++sources_[thief].counts.steals;
  }
}

bool Balancer::has_room(SourceId source) const {
  const RequestWindow& window = sources_[source].window;
  if (!config_.fills_links) return window.load() == 0;
  // With nobody to steal them, pieces might as well wait where the server can order them.
  return window.load() < (sources_.size() == 1 ? RequestWindow::kMaxWindow : window.limit());
}

bool Balancer::steal_for(SourceId thief, Time now) {
  PieceQueue* victim = nullptr;
  for (const SourceId source : ranking_.active()) {
    PieceQueue& queue = sources_[source].queue;
    if (!queue.empty() && (victim == nullptr || queue.front() < victim->front())) victim = &queue;
  }
  if (victim == nullptr) return false;
  const PieceId end = config_.steals_from_oldest_read
                          ? reads_.at(pieces_.at(victim->front()).read).end
                          : next_piece_;
  start(victim->take_last_before(end), thief, Purpose::kPlain, now);
  return true;
}

}  // namespace nrs::client
