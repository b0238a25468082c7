#include "client/src/logic/balancer.hpp"

#include <cassert>
#include <utility>

namespace nrs::client {

Balancer::Balancer(const BalancerConfig& config, Duration deadline, std::uint32_t seed)
    : config_(config),
      deadline_(deadline),
      ranking_(config),
      discovery_(config),
      budget_(config, seed) {}

SourceId Balancer::add_server() {
  sources_.emplace_back();
  return discovery_.add();
}

void Balancer::opened(SourceId source, std::shared_ptr<QualityRecord> record, Time now) {
  has_opened_ = true;
  discovery_.opened(source, now);
  ranking_.add(source, std::move(record), now);
  if (!ranking_.is_active(source) && next_read_ > 0) to_probe_ = source;
}

void Balancer::open_failed(SourceId id, FailureKind kind, Time now) {
  discovery_.failed(id, kind, now);
  last_failure_was_of_read_ = false;
}

ReadId Balancer::submit(std::span<const Extent> extents, Time now) {
  const ReadId id = next_read_++;
  const PieceId begin = next_piece_;
  std::vector<std::vector<Piece>> shares = split_among_sources(extents);
  for (std::size_t i = 0; i < shares.size(); ++i) {
    PieceQueue& queue =
        ranking_.active().empty() ? unassigned_ : sources_[ranking_.active()[i]].queue;
    for (Piece& piece : shares[i]) {
      unread_bytes_ += size_of(piece);
      pieces_.emplace(next_piece_, PendingPiece{id, std::move(piece)});
      queue.add(next_piece_++);
    }
  }
  // The first source gets the odd piece, and all of a small read, so they take turns at that.
  ranking_.rotate();
  if (next_piece_ == begin) {
    next_.ends.push_back({id});
  } else {
    reads_[id] = {now + deadline_, begin, next_piece_, next_piece_ - begin};
  }
  return id;
}

const Balancer::Decisions& Balancer::decide(Time now) {
  while (!reads_.empty() && (is_closed_ || reads_.begin()->second.deadline <= now)) {
    fail_read(reads_.begin()->first, End::Reason::kDeadline);
  }
  if (config_.sets_stalled_aside) detect_stalls(now);
  start_failover(now);
  start_rejected(now);
  ranking_.update_active_set(now);
  reassign_pieces();
  start_queued(now);
  speculate(now);
  probe(now);
  if (!is_closed_) find_sources(now);
  if (!reads_.empty()) wake_at(reads_.begin()->second.deadline);
  assert(!reads_.empty() || (pieces_.empty() && unassigned_.empty() && unread_bytes_ == 0));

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
  auto demand = SourceDiscovery::Demand::kNone;
  if (!has_opened_ || !reads_.empty()) {
    if (ranking_.needs_source()) demand = SourceDiscovery::Demand::kAnother;
    if (ranking_.is_empty()) demand = SourceDiscovery::Demand::kAny;
  }
  wake_at(discovery_.decide(demand, now, ranking_.time_scale(), next_.opens));
  while (demand == SourceDiscovery::Demand::kAny && discovery_.check_exhausted()) {
    next_.open_failed = !has_opened_;
    fail_unservable_reads();
    if (reads_.empty()) return;
    wake_at(discovery_.decide(demand, now, ranking_.time_scale(), next_.opens));
  }
}

// If the last failure was of a read, one bad block may be all that is wrong. So the reads that have
// had no error of their own get one more round of opens.
void Balancer::fail_unservable_reads() {
  for (auto each = reads_.begin(); each != reads_.end();) {
    auto& [id, read] = *each++;
    const bool is_retried = std::exchange(read.may_retry, false) && last_failure_was_of_read_;
    if (!is_retried) fail_read(id, End::Reason::kNoSource);
  }
}

void Balancer::start(PieceId id, SourceId source, Purpose purpose, Time now) {
  assert(discovery_.is_open(source));
  PendingPiece& pending = pieces_.at(id);
  SourceState& state = sources_[source];
  const AttemptId attempt = next_attempt_++;
  attempts_[attempt] = {source, state.generation, purpose, state.window.send(pending.piece, now)};
  next_.starts.push_back(
      {attempt, source, pending.read, &pending.piece, !pending.attempts.empty()});
  pending.attempts.push_back(attempt);
  state.live_attempts.emplace_hint(state.live_attempts.end(), attempt, id);
  // Nothing else may cause a decision, so ask for one in time to notice a stall.
  if (config_.sets_stalled_aside) wake_at(now + RequestWindow::kMinTimeout);
}

void Balancer::deferred(AttemptId id) {
  Attempt& attempt = attempts_.at(id);
  if (!std::exchange(attempt.is_deferred, true)) ++sources_[attempt.source].deferred;
}

bool Balancer::succeeded(AttemptId id, Time now) {
  const Attempt attempt = retire(id);
  SourceState& state = sources_[attempt.source];
  state.window.answered(attempt.send_record, now);
  if (attempt.generation == state.generation) {
    if (attempt.purpose == Purpose::kProbe && config_.speculation_budget) {
      ranking_.reset_quality(attempt.source);
    }
    ranking_.record(attempt.source, now - attempt.send_record.sent, now);
  }
  const std::optional<PieceId> piece = release(id, attempt.source);
  if (!piece) return false;

  const PendingPiece& pending = pieces_.at(*piece);
  if (attempt.purpose == Purpose::kFailover) ranking_.swap_in(attempt.source, now);
  if (attempt.purpose == Purpose::kSpeculation && config_.penalises_victims) {
    for (const AttemptId loser : pending.attempts) {
      ranking_.penalise(attempts_.at(loser).source, now);
    }
  }
  discovery_.record_success(attempt.source);
  state.counts.bytes += size_of(pending.piece);
  sample_probes(size_of(pending.piece), now);
  complete(*piece);
  return true;
}

bool Balancer::failed(AttemptId id, Time now, FailureKind kind) {
  const SourceId source = attempts_.at(id).source;
  SourceState& state = sources_[source];
  std::optional<PieceId> piece;
  if (state.live_attempts.contains(id)) piece = abandon(id);
  const Attempt attempt = retire(id);
  state.window.dropped(attempt.send_record, now);
  if (attempt.generation != state.generation) return false;

  ++state.generation;
  ranking_.disable(source);
  discovery_.failed(source, kind, now);
  last_failure_was_of_read_ = true;
  abandon_all(source);
  if (piece && pieces_.at(*piece).attempts.empty()) retry(*piece);
  return true;
}

// The source stays open, since it may be the only one that has some other piece right.
bool Balancer::rejected(AttemptId id, Time now) {
  const SourceId source = attempts_.at(id).source;
  const auto& live_attempts = sources_[source].live_attempts;
  if (const auto live = live_attempts.find(id); live != live_attempts.end()) {
    PendingPiece& pending = pieces_.at(live->second);
    if (std::ranges::count(pending.wrong_sources, source) == 0) {
      pending.wrong_sources.push_back(source);
    }
    if (!best_not_wrong(pending)) return false;
    const PieceId piece = abandon(id);
    if (pending.attempts.empty()) rejected_.push_back(piece);
  }
  succeeded(id, now);
  return true;
}

std::optional<SourceId> Balancer::best_not_wrong(const PendingPiece& pending) const {
  std::vector<SourceId> others;
  for (SourceId source = 0; source < sources_.size(); ++source) {
    const bool answers = discovery_.is_open(source) && !ranking_.is_stalled(source);
    if (answers && std::ranges::count(pending.wrong_sources, source) == 0) others.push_back(source);
  }
  return others.empty() ? std::nullopt : std::optional(ranking_.best_of(others));
}

void Balancer::start_rejected(Time now) {
  for (const PieceId id : std::exchange(rejected_, {})) {
    if (!pieces_.contains(id)) continue;
    if (const std::optional<SourceId> source = best_not_wrong(pieces_.at(id))) {
      start(id, *source, Purpose::kPlain, now);
    } else {
      unassigned_.add(id);
    }
  }
}

void Balancer::withdrawn(AttemptId id, Time now) {
  const Attempt attempt = retire(id);
  assert(!sources_[attempt.source].live_attempts.contains(id));
  sources_[attempt.source].window.dropped(attempt.send_record, now);
}

// A failed piece goes to another active source, then to all inactive sources at once, and then to
// any source that can be opened.
void Balancer::retry(PieceId id) {
  PendingPiece& pending = pieces_.at(id);
  reads_.at(pending.read).may_retry = false;
  // Sources that open well and serve other pieces could fail this one for ever.
  const std::size_t most = static_cast<std::size_t>(config_.retries + 1) * sources_.size();
  if (ranking_.is_empty() && ++pending.failures_of_last_source >= most) {
    fail_read(pending.read, End::Reason::kNoSource);
    return;
  }
  const bool is_failing_over = needs_failover_ || (in_failover_ && pieces_.contains(*in_failover_));
  if (++pending.failures >= 2 && !ranking_.inactive().empty() && !is_failing_over) {
    needs_failover_ = id;
  } else if (ranking_.active().empty()) {
    unassigned_.add(id);
  } else {
    sources_[ranking_.best_of(ranking_.active())].queue.add(id);
  }
}

void Balancer::start_failover(Time now) {
  const std::optional<PieceId> piece = std::exchange(needs_failover_, {});
  if (!piece || !pieces_.contains(*piece)) return;
  in_failover_ = piece;
  for (const SourceId source : ranking_.inactive()) {
    if (!ranking_.is_stalled(source)) start(*piece, source, Purpose::kFailover, now);
  }
  if (pieces_.at(*piece).attempts.empty()) unassigned_.add(*piece);
}

Balancer::Attempt Balancer::retire(AttemptId id) {
  const Attempt attempt = attempts_.extract(id).mapped();
  assert(!attempt.is_deferred || sources_[attempt.source].deferred > 0);
  if (attempt.is_deferred) --sources_[attempt.source].deferred;
  return attempt;
}

// Detaches an attempt from its piece. Gives nothing if it is abandoned already.
std::optional<PieceId> Balancer::release(AttemptId id, SourceId source) {
  const auto entry = sources_[source].live_attempts.extract(id);
  if (!entry) return std::nullopt;
  auto& attempts = pieces_.at(entry.mapped()).attempts;
  attempts.erase(std::ranges::find(attempts, id));
  return entry.mapped();
}

PieceId Balancer::abandon(AttemptId id) {
  const SourceId source = attempts_.at(id).source;
  const PieceId piece = release(id, source).value();
  sources_[source].counts.wasted_bytes += size_of(pieces_.at(piece).piece);
  next_.abandoned.push_back(id);
  return piece;
}

// Abandons all attempts of a source, and queues their pieces again.
void Balancer::abandon_all(SourceId source) {
  const auto& live_attempts = sources_[source].live_attempts;
  while (!live_attempts.empty()) {
    const PieceId piece = abandon(live_attempts.begin()->first);
    pieces_.at(piece).was_moved = true;
    if (pieces_.at(piece).attempts.empty()) unassigned_.add(piece);
  }
}

void Balancer::forget(PieceId id) {
  const auto pending = pieces_.find(id);
  if (pending == pieces_.end()) return;
  while (!pending->second.attempts.empty()) abandon(pending->second.attempts.back());
  assert(size_of(pending->second.piece) <= unread_bytes_);
  unread_bytes_ -= size_of(pending->second.piece);
  pieces_.erase(pending);
}

void Balancer::complete(PieceId id) {
  const auto read = reads_.find(pieces_.at(id).read);
  forget(id);
  assert(read->second.pieces_left > 0);
  if (--read->second.pieces_left > 0) return;
  next_.ends.push_back({read->first});
  reads_.erase(read);
}

void Balancer::fail_read(ReadId id, End::Reason why) {
  const Read read = reads_.extract(id).mapped();
  for (PieceId piece = read.begin; piece < read.end; ++piece) forget(piece);
  unassigned_.remove(read.begin, read.end);
  for (SourceState& state : sources_) state.queue.remove(read.begin, read.end);
  next_.ends.push_back({id, why});
}

}  // namespace nrs::client
