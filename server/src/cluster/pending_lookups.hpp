#pragma once

#include <list>

#include <boost/intrusive/set.hpp>

#include "server/src/cluster/cluster_link.hpp"
#include "server/src/cluster/pool.hpp"

namespace nrs::server {

/// Carries out the Pool's decisions: it puts questions to the members, and holds queries until
/// they can be answered.
class PendingLookups : io::NonMovable {
  using Hook =
      boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

 public:
  /// Further queries are told to come back.
  static constexpr std::size_t kMaxHeld = 65'536;

  /// Never gets a kHold.
  using Answer = std::function<void(const RouteQuery&, const RouteDecision&)>;

  class Held;
  /// Destroying it withdraws the queries.
  using HeldQueries = std::list<Held>;

  class Held : public Hook, io::NonMovable {
   public:
    Held(PendingLookups& lookups, HeldQueries& owner, RouteQuery query, Answer answer);
    ~Held() { --lookups_.held_count_; }

   private:
    friend class PendingLookups;
    PendingLookups& lookups_;
    HeldQueries& owner_;
    HeldQueries::iterator place_;
    RouteQuery query_;
    Answer answer_;
    io::DeferredCall review_{[this] { lookups_.review(*this); }};
    io::Timer due_{[this] { lookups_.loop_.defer(review_); }};
  };

  PendingLookups(io::Loop& loop, const RedirectorOptions& options)
      : loop_(loop), pool_(options, io::Clock::now()) {}

  Pool& pool() { return pool_; }
  [[nodiscard]] const Pool& pool() const { return pool_; }
  /// Null for a slot that is free.
  ClusterLink*& link(Slot slot) { return links_[slot]; }

  /// `answer` runs before this returns, or later while the query is in `owner`.
  template <class Function>
  void route(RouteQuery query, HeldQueries& owner, Function answer) {
    RouteDecision decision = decide(query);
    if (decision.kind == RouteDecision::Kind::kHold && held_count_ < kMaxHeld) {
      hold(std::move(query), decision.until, owner, std::move(answer));
      return;
    }
    if (decision.kind == RouteDecision::Kind::kHold) decision.kind = RouteDecision::Kind::kBusy;
    answer(query, decision);
  }

  /// Has a member fetch the path from mass storage, unless one has it. `done` runs as an answer
  /// does.
  void stage(const std::string& path, HeldQueries& owner, const std::function<void()>& done);

  /// Answers all with kBusy.
  static void dismiss(HeldQueries& queries);

  void on_path_changed(const std::string& path);
  void on_members_changed();

 private:
  struct PathOf {
    using type = std::string;
    const std::string& operator()(const Held& held) const { return held.query_.path; }
  };

  RouteDecision decide(RouteQuery& query);
  void hold(RouteQuery query, Time until, HeldQueries& owner, Answer answer);
  void review(Held& held);
  static void finish(Held& held, const RouteDecision& decision);

  io::Loop& loop_;
  Pool pool_;
  std::array<ClusterLink*, kSlots> links_{};
  boost::intrusive::multiset<Held, boost::intrusive::key_of_value<PathOf>,
                             boost::intrusive::constant_time_size<false>>
      held_;
  std::size_t held_count_ = 0;
};

}  // namespace nrs::server
