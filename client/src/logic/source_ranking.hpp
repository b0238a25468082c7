#pragma once

#include <vector>

#include "client/src/logic/quality.hpp"

namespace nrs::client {

/// Ranks the sources that have a file open, and sorts them into the active, which are given reads,
/// and the inactive. Any other source is disabled.
class SourceRanking {
 public:
  explicit SourceRanking(const BalancerConfig& config) : config_(config) {}

  /// The source has opened the file. It is active at once if there is room.
  void add(SourceId source, std::shared_ptr<QualityRecord> record, Time now);
  void disable(SourceId source);

  void record(SourceId source, Duration response, Time now);
  /// Its quality will be that of its next answer alone.
  void reset_quality(SourceId source) { sources_[source].quality = {}; }
  /// Doubles its response time, as others see it. That wears off by half in each interval.
  void penalise(SourceId source, Time now);
  /// A stalled source ranks below all others.
  void set_stalled(SourceId source, bool stalled) { sources_[source].stalled = stalled; }

  /// A draining or overloaded source ranks below all but the stalled ones.
  void set_avoided(SourceId source, bool avoided) { sources_[source].avoided = avoided; }

  /// Demotes, promotes and swaps by the qualities as they are now.
  void update_active_set(Time now);
  /// Makes the source active, in place of the worst if there is no room.
  void swap_in(SourceId source, Time now);
  /// The first active source becomes the last.
  void rotate();

  [[nodiscard]] const std::vector<SourceId>& active() const { return active_; }
  [[nodiscard]] const std::vector<SourceId>& inactive() const { return inactive_; }
  [[nodiscard]] bool is_active(SourceId source) const;
  [[nodiscard]] bool is_empty() const { return active_.empty() && inactive_.empty(); }
  /// Whether there is room for another source that answers.
  [[nodiscard]] bool needs_source() const;
  /// `among` is not empty.
  [[nodiscard]] SourceId best_of(const std::vector<SourceId>& among) const;

  [[nodiscard]] std::optional<Duration> measured(SourceId source) const;
  /// The measured quality, or else the assumed one.
  [[nodiscard]] Duration quality(SourceId source) const;
  /// The quality with any penalty. The lower the better.
  [[nodiscard]] Duration rank(SourceId source) const;
  [[nodiscard]] bool is_stalled(SourceId source) const { return sources_[source].stalled; }
  /// Whether its last measurement is older than an interval.
  [[nodiscard]] bool is_stale(SourceId source, Time now) const;
  /// The factor for the times in BalancerConfig. It is below 1 if the best source is fast.
  [[nodiscard]] double time_scale() const;

 private:
  struct RankedSource {
    Quality quality;
    std::shared_ptr<QualityRecord> record;
    bool stalled = false;
    bool avoided = false;
    int doublings = 0;
    Time penalised;
    std::optional<Time> demoted;
  };

  [[nodiscard]] Duration interval() const {
    return scaled(BalancerConfig::kInterval, time_scale());
  }
  [[nodiscard]] SourceId worst_active() const;
  [[nodiscard]] bool is_far_worse(SourceId source) const;
  void find_best_quality();
  void demote(SourceId source, Time now);
  void demote_slow(Time now);
  void fill_active_set(Time now);
  void swap_for_better(Time now);

  BalancerConfig config_;
  std::vector<RankedSource> sources_;  // by id
  std::vector<SourceId> active_;
  std::vector<SourceId> inactive_;
  Duration best_quality_ = BalancerConfig::kUnknownQuality;
};

}  // namespace nrs::client
