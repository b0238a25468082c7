// The Balancer's queues: which one a piece joins, and when it leaves.

#include "client/src/logic/balancer.hpp"

namespace nrs::client {

// Gives a share to each active source, in their order.
std::vector<std::vector<Piece>> Balancer::share_out(std::span<const Extent> extents) {
  const std::vector<SourceId>& active = roster_.active();
  if (active.size() < 2 || !rules_.splits_by_quality) {
    const std::size_t count = std::max<std::size_t>(active.size(), 1);
    return split(extents, count,
                 [count, turn = std::size_t{0}]() mutable { return turn++ % count; });
  }
  const std::uint64_t unread = unread_bytes_ + size_of(extents);
  // A source delivers what it has under way once in each response time.
  const auto speed = [&](SourceId source) {
    return static_cast<double>(std::min(lanes_[source].flow.window(), unread)) /
           static_cast<double>(roster_.rank(source).count());
  };
  double total = 0;
  for (const SourceId source : active) total += speed(source);
  // What is owed carries over, so that reads of one piece are shared in proportion too.
  return split(extents, active.size(), [&] {
    for (const SourceId source : active) lanes_[source].turns_owed += speed(source) / total;
    const auto next = std::ranges::max_element(
        active, {}, [this](SourceId source) { return lanes_[source].turns_owed; });
    lanes_[*next].turns_owed -= 1;
    return static_cast<std::size_t>(next - active.begin());
  });
}

// A source that turns slow is never silent for long, but it has a window's worth to get through.
// A piece that has been moved before may be slow everywhere.
Time Balancer::outpaced_at(SourceId source, Time now) const {
  if (lanes_[source].wanted.empty()) return Time::max();
  const auto [attempt, piece] = *lanes_[source].wanted.begin();
  const Time sent = attempts_.at(attempt).ticket.sent;
  if (now < sent + Flow::kMinTimeout) return sent + Flow::kMinTimeout;
  const std::optional<SourceId> helper = helper_for(source);
  if (!helper || works_.at(piece).was_moved) return Time::max();
  return sent + std::max(Rules::kWorstRatio * roster_.quality(*helper),
                         2 * lanes_[*helper].flow.longest_response(now));
}

void Balancer::watch_for_stalls(Time now) {
  for (SourceId source = 0; source < lanes_.size(); ++source) {
    if (!finder_.is_open(source)) continue;
    const Lane& lane = lanes_[source];
    const Time late =
        std::min(lane.flow.late_at(roster_.quality(source), now), outpaced_at(source, now));
    roster_.set_stalled(source, late <= now || lane.deferred > 0);
    if (late > now && !reads_.empty()) wake_at(late);
  }
}

// Work leaves the sources that are no longer active. What a stalled one has under way goes too, but
// only to a source that answers.
void Balancer::rehome() {
  if (roster_.active().empty()) {
    for (Lane& lane : lanes_) homeless_.take_over(lane.queue);
    return;
  }
  const SourceId best = roster_.best_of(roster_.active());
  for (SourceId source = 0; source < lanes_.size(); ++source) {
    Lane& lane = lanes_[source];
    if (roster_.is_active(source)) continue;
    homeless_.take_over(lane.queue);
    if (!lane.wanted.empty() && roster_.is_stalled(source) && !roster_.is_stalled(best)) {
      ++lane.counts.stalls;
      evacuate(source);
    }
  }
  lanes_[best].queue.take_over(homeless_);
}

void Balancer::fill(Time now) {
  for (const SourceId source : roster_.active()) {
    Backlog& queue = lanes_[source].queue;
    while (!queue.empty() && has_room(source)) {
      start(queue.take_front(), source, Purpose::kPlain, now);
    }
  }
  // Any source with room has an empty queue by now, and any queue with work has a full source.
  for (const SourceId thief : roster_.active()) {
    while (has_room(thief) && steal_for(thief, now)) ++lanes_[thief].counts.steals;
  }
}

bool Balancer::has_room(SourceId source) const {
  const Flow& flow = lanes_[source].flow;
  if (!rules_.fills_links) return flow.load() == 0;
  // With nobody to steal them, pieces might as well wait where the server can order them.
  return flow.load() < (lanes_.size() == 1 ? Flow::kMaxWindow : flow.window());
}

bool Balancer::steal_for(SourceId thief, Time now) {
  Backlog* victim = nullptr;
  for (const SourceId source : roster_.active()) {
    Backlog& queue = lanes_[source].queue;
    if (!queue.empty() && (victim == nullptr || queue.front() < victim->front())) victim = &queue;
  }
  if (victim == nullptr) return false;
  const PieceId end =
      rules_.steals_from_oldest_read ? reads_.at(works_.at(victim->front()).read).end : next_piece_;
  start(victim->take_last_before(end), thief, Purpose::kPlain, now);
  return true;
}

}  // namespace nrs::client
