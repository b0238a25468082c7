#pragma once

#include <vector>

#include "client/src/logic/balancer_config.hpp"

namespace nrs::client {

/// Why an open or a read failed, as far as it bears on trying again.
enum class FailureKind : std::uint8_t {
  kTransient,
  kNotFound,
  kRestarting,  ///< it may be restarting, and is tried for as long as that is said
  kRedirected,  ///< it has redirected a read, and may take it later
  kPermanent,   ///< that server will not be used again
};

/// Decides when and where a file is opened: at the servers that were listed, at those among them
/// that turn out to redirect, and again at those that failed.
class SourceDiscovery {
 public:
  enum class Demand : std::uint8_t {
    kNone,
    kAnother,  ///< reads are under way, with room for another source
    kAny,      ///< there is no source
  };

  explicit SourceDiscovery(const BalancerConfig& config) : config_(config) {}

  SourceId add();
  [[nodiscard]] std::size_t size() const { return servers_.size(); }

  void opened(SourceId source, Time now);
  /// `redirector` has sent the open on. Returns whether to follow it to `target`.
  bool referred(SourceId redirector, SourceId target, Time now);
  /// An open has failed there, or a read.
  void failed(SourceId id, FailureKind kind, Time now);
  /// A source has delivered a piece.
  void record_success(SourceId source);
  /// Asks for one more source, needed or not, unless the last open was recent.
  void request_extra_source(Time now, double time_scale);

  /// Appends the opens to start now, and returns when to ask again.
  Time decide(Demand demand, Time now, double time_scale, std::vector<SourceId>& opens);
  /// After a decide() with Demand::kAny: true if all has been tried. The next call starts a new
  /// round.
  bool check_exhausted();

  [[nodiscard]] bool is_open(SourceId source) const {
    return servers_[source].state == State::kOpen;
  }
  [[nodiscard]] bool is_redirector(SourceId id) const {
    return servers_[id].state == State::kRedirector;
  }
  /// Whether redirectors should be told not to name it.
  [[nodiscard]] bool is_tried(SourceId id) const;
  /// Whether some server may still lead to a new source.
  [[nodiscard]] bool can_search(Time now, double time_scale) const;

 private:
  enum class State : std::uint8_t { kUntried, kOpen, kDisabled, kRedirector, kRefused };

  struct Candidate {
    State state = State::kUntried;
    bool is_open_pending = false;
    bool has_stale_tried_list = false;  // it was told not to name a server that led back to it
    int failures = 0;                   // in a row
    FailureKind last_failure = FailureKind::kTransient;
    Time failed;
    std::optional<SourceId> referrer;

    [[nodiscard]] bool may_find_sources() const {
      return state == State::kUntried || state == State::kRedirector;
    }
    void note_failure(FailureKind why, Time now);
  };

  void reset_retries(Time now);
  [[nodiscard]] bool is_opening() const;
  [[nodiscard]] Time next_open_time(const Candidate& server, Demand demand,
                                    double time_scale) const;
  [[nodiscard]] static Time retry_time(const Candidate& server, double time_scale);

  BalancerConfig config_;
  std::vector<Candidate> servers_;  // by id
  std::optional<Time> first_opened_;
  Time last_search_;
  Time last_referral_;
  bool wants_extra_source_ = false;
  bool has_no_source_ = false;
};

}  // namespace nrs::client
