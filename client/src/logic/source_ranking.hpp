#pragma once

#include <vector>

#include "client/src/logic/quality.hpp"

namespace nrs::client {

/// Ranks the sources that have a file open, and sorts them into the active, which are given reads,
/// and the inactive. Any other source is disabled.
class Roster {
 public:
  explicit Roster(const Rules& rules) : rules_(rules) {}

  /// The source has opened the file. It is active at once if there is room.
  void enlist(SourceId source, std::shared_ptr<Reputation> reputation, Time now);
  void disable(SourceId source);

  void record(SourceId source, Duration response, Time now);
  /// The next answer alone makes its quality.
  void forget_past(SourceId source) { members_[source].quality = {}; }
  /// Doubles its response time, as others see it. That wears off by half in each interval.
  void penalise(SourceId source, Time now);
  /// A stalled source ranks below all others.
  void set_stalled(SourceId source, bool stalled) { members_[source].stalled = stalled; }

  /// One that has asked to be spared ranks below all but those.
  void set_shunned(SourceId source, bool shunned) { members_[source].shunned = shunned; }

  /// Demotes, promotes and swaps by the qualities as they are now.
  void review(Time now);
  /// Makes the source active, in place of the worst if there is no room.
  void swap_in(SourceId source, Time now);
  /// The first active source becomes the last.
  void rotate();

  [[nodiscard]] const std::vector<SourceId>& active() const { return active_; }
  [[nodiscard]] const std::vector<SourceId>& inactive() const { return inactive_; }
  [[nodiscard]] bool is_active(SourceId source) const;
  [[nodiscard]] bool is_empty() const { return active_.empty() && inactive_.empty(); }
  /// Whether there is room for another source that answers.
  [[nodiscard]] bool is_short() const;
  /// `among` is not empty.
  [[nodiscard]] SourceId best_of(const std::vector<SourceId>& among) const;

  [[nodiscard]] std::optional<Duration> measured(SourceId source) const;
  /// The measured quality, or else the assumed one.
  [[nodiscard]] Duration quality(SourceId source) const;
  /// The quality with any penalty. The lower the better.
  [[nodiscard]] Duration rank(SourceId source) const;
  [[nodiscard]] bool is_stalled(SourceId source) const { return members_[source].stalled; }
  /// Whether all that its quality rests on is older than an interval.
  [[nodiscard]] bool is_stale(SourceId source, Time now) const;
  /// What the rules' times are multiplied by.
  [[nodiscard]] double pace() const;

 private:
  struct Member {
    Quality quality;
    std::shared_ptr<Reputation> reputation;
    bool stalled = false;
    bool shunned = false;
    int doublings = 0;
    Time penalised;
    std::optional<Time> demoted;
  };

  [[nodiscard]] Duration interval() const { return scaled(Rules::kInterval, pace()); }
  [[nodiscard]] SourceId worst_active() const;
  [[nodiscard]] bool is_far_worse(SourceId source) const;
  void find_best_quality();
  void demote(SourceId source, Time now);
  void demote_the_slow(Time now);
  void promote_the_fit(Time now);
  void swap_for_better(Time now);

  Rules rules_;
  std::vector<Member> members_;  // by id
  std::vector<SourceId> active_;
  std::vector<SourceId> inactive_;
  Duration best_quality_ = Rules::kUnknownQuality;
};

}  // namespace nrs::client
