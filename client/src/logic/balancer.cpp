#include "client/src/logic/balancer.hpp"

#include <utility>

namespace nrs::client {

Balancer::Balancer(const Rules& rules, Duration deadline, std::uint32_t seed)
    : rules_(rules), deadline_(deadline), roster_(rules), finder_(rules), allowance_(rules, seed) {}

SourceId Balancer::add_server() {
  lanes_.emplace_back();
  return finder_.add();
}

void Balancer::opened(SourceId source, std::shared_ptr<Reputation> reputation, Time now) {
  has_opened_ = true;
  finder_.opened(source, now);
  roster_.enlist(source, std::move(reputation), now);
  if (!roster_.is_active(source) && next_read_ > 0) to_probe_ = source;
}

void Balancer::open_failed(SourceId id, Fault fault, Time now) {
  finder_.failed(id, fault, now);
  last_failure_was_of_read_ = false;
}

ReadId Balancer::submit(std::span<const Extent> extents, Time now) {
  const ReadId id = next_read_++;
  const PieceId begin = next_piece_;
  std::vector<std::vector<Piece>> shares = share_out(extents);
  for (std::size_t i = 0; i < shares.size(); ++i) {
    Backlog& queue = roster_.active().empty() ? homeless_ : lanes_[roster_.active()[i]].queue;
    for (Piece& piece : shares[i]) {
      unread_bytes_ += size_of(piece);
      works_.emplace(next_piece_, Work{id, std::move(piece)});
      queue.add(next_piece_++);
    }
  }
  // The first source gets the odd piece, and all of a small read, so they take turns at that.
  roster_.rotate();
  if (next_piece_ == begin) {
    next_.ends.push_back({id});
  } else {
    reads_[id] = {now + deadline_, begin, next_piece_, next_piece_ - begin};
  }
  return id;
}

const Balancer::Decisions& Balancer::decide(Time now) {
  while (!reads_.empty() && (is_closed_ || reads_.begin()->second.deadline <= now)) {
    fail_read(reads_.begin()->first, End::Why::kDeadline);
  }
  if (rules_.sets_stalled_aside) watch_for_stalls(now);
  rescue(now);
  roster_.review(now);
  rehome();
  fill(now);
  speculate(now);
  probe(now);
  if (!is_closed_) find_sources(now);
  if (!reads_.empty()) wake_at(reads_.begin()->second.deadline);

  // The lists keep their memory.
  std::swap(last_, next_);
  next_.abandoned.clear();
  next_.starts.clear();
  next_.ends.clear();
  next_.opens.clear();
  next_.open_failed = false;
  next_.wake = Time::max();
  return last_;
}

void Balancer::find_sources(Time now) {
  auto need = Finder::Need::kNone;
  if (!has_opened_ || !reads_.empty()) {
    if (roster_.is_short()) need = Finder::Need::kAnother;
    if (roster_.is_empty()) need = Finder::Need::kAny;
  }
  wake_at(finder_.decide(need, now, roster_.pace(), next_.opens));
  while (need == Finder::Need::kAny && finder_.gives_up()) {
    next_.open_failed = !has_opened_;
    give_up();
    if (reads_.empty()) return;
    wake_at(finder_.decide(need, now, roster_.pace(), next_.opens));
  }
}

// If the file can be opened, one bad block may be all that is wrong. Then the reads that have met
// no error get a round of their own.
void Balancer::give_up() {
  for (auto each = reads_.begin(); each != reads_.end();) {
    auto& [id, read] = *each++;
    const bool is_spared = std::exchange(read.may_be_spared, false) && last_failure_was_of_read_;
    if (!is_spared) fail_read(id, End::Why::kNoSource);
  }
}

void Balancer::start(PieceId id, SourceId source, Purpose purpose, Time now) {
  Work& work = works_.at(id);
  Lane& lane = lanes_[source];
  const AttemptId attempt = next_attempt_++;
  attempts_[attempt] = {source, lane.opening, purpose, lane.flow.send(work.piece, now)};
  next_.starts.push_back({attempt, source, work.read, &work.piece, !work.attempts.empty()});
  work.attempts.push_back(attempt);
  lane.wanted.emplace_hint(lane.wanted.end(), attempt, id);
  // No decision may follow this one, so the silence that begins now needs its alarm.
  if (rules_.sets_stalled_aside) wake_at(now + Flow::kMinTimeout);
}

void Balancer::deferred(AttemptId id) {
  Attempt& attempt = attempts_.at(id);
  if (!std::exchange(attempt.is_deferred, true)) ++lanes_[attempt.source].deferred;
}

bool Balancer::succeeded(AttemptId id, Time now) {
  const Attempt attempt = retire(id);
  Lane& lane = lanes_[attempt.source];
  lane.flow.answered(attempt.ticket, now);
  if (attempt.opening == lane.opening) {
    if (attempt.purpose == Purpose::kProbe && rules_.allowance) roster_.forget_past(attempt.source);
    roster_.record(attempt.source, now - attempt.ticket.sent, now);
  }
  const std::optional<PieceId> piece = release(id, attempt.source);
  if (!piece) return false;

  const Work& work = works_.at(*piece);
  if (attempt.purpose == Purpose::kRescue) roster_.swap_in(attempt.source, now);
  if (attempt.purpose == Purpose::kSpeculation && rules_.penalises_victims) {
    for (const AttemptId loser : work.attempts) roster_.penalise(attempts_.at(loser).source, now);
  }
  finder_.served(attempt.source);
  lane.counts.bytes += size_of(work.piece);
  draw_probes(size_of(work.piece), now);
  complete(*piece);
  return true;
}

bool Balancer::failed(AttemptId id, Time now, Fault fault) {
  const SourceId source = attempts_.at(id).source;
  Lane& lane = lanes_[source];
  std::optional<PieceId> piece;
  if (lane.wanted.contains(id)) piece = abandon(id);
  const Attempt attempt = retire(id);
  lane.flow.dropped(attempt.ticket, now);
  if (attempt.opening != lane.opening) return false;

  ++lane.opening;
  roster_.disable(source);
  finder_.failed(source, fault, now);
  last_failure_was_of_read_ = true;
  evacuate(source);
  if (piece && works_.at(*piece).attempts.empty()) retry(*piece);
  return true;
}

// The ladder: another active source, then all the inactive at once, then whatever can be opened.
void Balancer::retry(PieceId id) {
  Work& work = works_.at(id);
  reads_.at(work.read).may_be_spared = false;
  // Sources that open well and serve other pieces could fail this one for ever.
  const std::size_t most = static_cast<std::size_t>(rules_.retries + 1) * lanes_.size();
  if (roster_.is_empty() && ++work.failures_of_last_source >= most) {
    fail_read(work.read, End::Why::kNoSource);
    return;
  }
  const bool is_rescuing = to_rescue_ || (rescued_ && works_.contains(*rescued_));
  if (++work.failures >= 2 && !roster_.inactive().empty() && !is_rescuing) {
    to_rescue_ = id;
  } else if (roster_.active().empty()) {
    homeless_.add(id);
  } else {
    lanes_[roster_.best_of(roster_.active())].queue.add(id);
  }
}

void Balancer::rescue(Time now) {
  const std::optional<PieceId> piece = std::exchange(to_rescue_, {});
  if (!piece || !works_.contains(*piece)) return;
  rescued_ = piece;
  for (const SourceId source : roster_.inactive()) {
    if (!roster_.is_stalled(source)) start(*piece, source, Purpose::kRescue, now);
  }
  if (works_.at(*piece).attempts.empty()) homeless_.add(*piece);
}

Balancer::Attempt Balancer::retire(AttemptId id) {
  const Attempt attempt = attempts_.extract(id).mapped();
  if (attempt.is_deferred) --lanes_[attempt.source].deferred;
  return attempt;
}

// Parts an attempt from its piece, unless it is abandoned already.
std::optional<PieceId> Balancer::release(AttemptId id, SourceId source) {
  const auto entry = lanes_[source].wanted.extract(id);
  if (!entry) return std::nullopt;
  auto& attempts = works_.at(entry.mapped()).attempts;
  attempts.erase(std::ranges::find(attempts, id));
  return entry.mapped();
}

PieceId Balancer::abandon(AttemptId id) {
  const SourceId source = attempts_.at(id).source;
  const PieceId piece = release(id, source).value();
  lanes_[source].counts.wasted_bytes += size_of(works_.at(piece).piece);
  next_.abandoned.push_back(id);
  return piece;
}

// Takes back all that a source has under way.
void Balancer::evacuate(SourceId source) {
  const auto& wanted = lanes_[source].wanted;
  while (!wanted.empty()) {
    const PieceId piece = abandon(wanted.begin()->first);
    works_.at(piece).was_moved = true;
    if (works_.at(piece).attempts.empty()) homeless_.add(piece);
  }
}

void Balancer::forget(PieceId id) {
  const auto work = works_.find(id);
  if (work == works_.end()) return;
  while (!work->second.attempts.empty()) abandon(work->second.attempts.back());
  unread_bytes_ -= size_of(work->second.piece);
  works_.erase(work);
}

void Balancer::complete(PieceId id) {
  const auto read = reads_.find(works_.at(id).read);
  forget(id);
  if (--read->second.pieces_left > 0) return;
  next_.ends.push_back({read->first});
  reads_.erase(read);
}

void Balancer::fail_read(ReadId id, End::Why why) {
  const Read read = reads_.extract(id).mapped();
  for (PieceId piece = read.begin; piece < read.end; ++piece) forget(piece);
  homeless_.remove(read.begin, read.end);
  for (Lane& lane : lanes_) lane.queue.remove(read.begin, read.end);
  next_.ends.push_back({id, why});
}

}  // namespace nrs::client
