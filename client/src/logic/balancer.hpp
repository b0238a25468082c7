#pragma once

#include <map>
#include <unordered_map>

#include <boost/container/small_vector.hpp>

#include "client/src/logic/piece_queue.hpp"
#include "client/src/logic/request_window.hpp"
#include "client/src/logic/source_discovery.hpp"
#include "client/src/logic/source_ranking.hpp"
#include "client/src/logic/speculation_budget.hpp"

namespace nrs::client {

using ReadId = std::uint64_t;
using AttemptId = std::uint64_t;

/// Decides where one file is opened, and which source reads which piece. It does no I/O: tell it
/// what has happened, then carry out what decide() says.
///
/// A read is split among the active sources. One that runs out of work steals from another's queue.
/// A piece that is overdue is raced on another source, and the first answer wins.
class Balancer {
 public:
  /// A request for one piece from one source.
  struct Start {
    AttemptId attempt = 0;
    SourceId source = 0;
    ReadId read = 0;
    const Piece* piece = nullptr;  ///< valid until the next call
    /// It races another, so it needs a buffer of its own.
    bool is_race = false;
  };

  struct End {
    enum class Reason : std::uint8_t { kDone, kNoSource, kDeadline };
    ReadId read = 0;
    Reason why = Reason::kDone;
  };

  /// To be carried out in this order.
  struct Decisions {
    /// These attempts must write no more. Their answers are still to be reported.
    std::vector<AttemptId> abandoned;
    std::vector<Start> starts;
    std::vector<End> ends;
    std::vector<SourceId> opens;
    /// No server has opened the file, and none is left to try.
    bool open_failed = false;
    /// When to decide again, if nothing happens before.
    Time wake = Time::max();
  };

  struct Counts {
    std::uint64_t bytes = 0;         ///< that reads were given
    std::uint64_t wasted_bytes = 0;  ///< asked for, and then not used
    std::uint64_t steals = 0;
    std::uint64_t speculations = 0;
    std::uint64_t probes = 0;
    std::uint64_t stalls = 0;  ///< times that its work was taken away
  };

  /// A read fails if it takes longer than `deadline`.
  Balancer(const BalancerConfig& config, Duration deadline, std::uint32_t seed);

  /// A server that was listed or redirected to. It may yet turn out to be a redirector.
  SourceId add_server();
  /// An open ends in one of these three ways. The last returns whether to go on at `target`.
  void opened(SourceId source, std::shared_ptr<QualityRecord> record, Time now);
  void open_failed(SourceId id, FailureKind kind, Time now);
  bool referred(SourceId redirector, SourceId target, Time now) {
    return discovery_.referred(redirector, target, now);
  }

  ReadId submit(std::span<const Extent> extents, Time now);
  /// Returns whether its data is to be used.
  bool succeeded(AttemptId id, Time now);
  /// Returns whether that has disabled its source.
  bool failed(AttemptId id, Time now, FailureKind kind = FailureKind::kTransient);
  /// Its data is wrong. Returns false, and does nothing, if every source that answers has been
  /// wrong about this piece: then it is for failed().
  bool rejected(AttemptId id, Time now);
  /// It was abandoned, and will have no answer.
  void withdrawn(AttemptId id, Time now);
  /// The server has said that the answer will take a while.
  void deferred(AttemptId id);
  /// The source, which has the file open, is draining or overloaded, or no longer.
  void set_avoided(SourceId source, bool avoided) { ranking_.set_avoided(source, avoided); }
  /// Every read fails, now and from now on.
  void close() { is_closed_ = true; }

  /// The result holds until the next call.
  const Decisions& decide(Time now);

  [[nodiscard]] const SourceRanking& ranking() const { return ranking_; }
  [[nodiscard]] const SourceDiscovery& discovery() const { return discovery_; }
  [[nodiscard]] const Counts& counts(SourceId source) const { return sources_[source].counts; }

 private:
  enum class Purpose : std::uint8_t { kPlain, kSpeculation, kProbe, kFailover };

  struct Read {
    Time deadline;
    PieceId begin = 0;
    PieceId end = 0;
    std::size_t pieces_left = 0;
    bool may_retry = true;
  };

  struct PendingPiece {
    ReadId read = 0;
    Piece piece;
    boost::container::small_vector<AttemptId, 2> attempts{};  // those not abandoned
    std::size_t failures = 0;
    std::size_t failures_of_last_source = 0;
    bool was_moved = false;
    std::vector<SourceId> wrong_sources{};
  };

  struct Attempt {
    SourceId source = 0;
    std::uint64_t generation = 0;
    Purpose purpose = Purpose::kPlain;
    RequestWindow::SendRecord send_record;
    bool is_deferred = false;
  };

  struct SourceState {
    PieceQueue queue;
    RequestWindow window;
    std::map<AttemptId, PieceId>
        live_attempts;  // its attempts that are not abandoned, the oldest first
    std::size_t deferred = 0;
    std::uint64_t generation = 0;  // counts failures, to tell an answer from before the last one
    double deficit = 0;
    Counts counts;
  };

  // balancer.cpp: the life of a read, a piece and an attempt.
  void start(PieceId id, SourceId source, Purpose purpose, Time now);
  Attempt retire(AttemptId id);
  std::optional<PieceId> release(AttemptId id, SourceId source);
  PieceId abandon(AttemptId id);
  void abandon_all(SourceId source);
  void complete(PieceId id);
  void retry(PieceId id);
  void forget(PieceId id);
  void start_failover(Time now);
  [[nodiscard]] std::optional<SourceId> best_not_wrong(const PendingPiece& pending) const;
  void start_rejected(Time now);
  void fail_read(ReadId id, End::Reason why);
  void find_sources(Time now);
  void fail_unservable_reads();
  void wake_at(Time time) { next_.wake = std::min(next_.wake, time); }

  // balancer_queues.cpp: which queue a piece joins, and when it leaves.
  std::vector<std::vector<Piece>> split_among_sources(std::span<const Extent> extents);
  [[nodiscard]] Time too_slow_at(SourceId source, Time now) const;
  void detect_stalls(Time now);
  void reassign_pieces();
  void start_queued(Time now);
  [[nodiscard]] bool has_room(SourceId source) const;
  bool steal_for(SourceId thief, Time now);

  // balancer_speculation.cpp: reading a piece twice.
  [[nodiscard]] bool may_race() const;
  [[nodiscard]] bool is_idle(SourceId source) const { return sources_[source].window.load() == 0; }
  [[nodiscard]] std::optional<SourceId> alternate_for(SourceId source) const;
  [[nodiscard]] Duration speculation_delay(SourceId source, SourceId alternate) const;
  void race(PieceId id, SourceId source, Purpose purpose, Time now);
  void speculate(Time now);
  void sample_probes(std::uint64_t bytes, Time now);
  void probe(Time now);

  BalancerConfig config_;
  Duration deadline_;
  SourceRanking ranking_;
  SourceDiscovery discovery_;
  SpeculationBudget budget_;
  std::vector<SourceState> sources_;  // by source
  PieceQueue unassigned_;             // while no source is active
  bool has_opened_ = false;
  bool is_closed_ = false;
  bool last_failure_was_of_read_ = false;

  std::map<ReadId, Read> reads_;
  std::unordered_map<PieceId, PendingPiece> pieces_;
  std::unordered_map<AttemptId, Attempt> attempts_;
  ReadId next_read_ = 0;
  PieceId next_piece_ = 0;
  AttemptId next_attempt_ = 0;
  std::uint64_t unread_bytes_ = 0;

  std::vector<PieceId> rejected_;
  std::optional<PieceId> raced_;
  std::optional<PieceId> needs_failover_;
  std::optional<PieceId> in_failover_;
  std::optional<SourceId> to_probe_;
  std::size_t probe_count_ = 0;

  Decisions next_;
  Decisions last_;
};

}  // namespace nrs::client
