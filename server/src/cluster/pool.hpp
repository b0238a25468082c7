#pragma once

#include "io/src/endpoint.hpp"
#include "server/src/base/space_usage.hpp"
#include "server/src/cluster/location_cache.hpp"
#include "server/src/cluster/selector.hpp"

namespace nrs::server {

/// A subscriber, as its manager knows it.
struct Member {
  struct Export {
    std::string prefix;
    bool is_writable = false;
    bool is_staged = false;
  };

  io::Endpoint address;  ///< for clients
  bool is_supervisor = false;
  std::vector<Export> exports{{"/"}};
  unsigned load = 0;
  std::uint32_t free_mib = 0;
  std::uint32_t min_free_mib = 0;
  bool is_suspended = false;
  bool is_silent = false;
  bool makes_copies = false;
  /// Of a stock member, which does not state a name: the one that its address has, if any.
  std::string host_name{};
  std::uint32_t total_gib = 0;
  std::uint8_t used_percent = 0;
  bool is_nrsd = false;

  [[nodiscard]] io::Endpoint address_for(bool prefers_names) const {
    return {prefers_names && !host_name.empty() ? host_name : address.host, address.port};
  }
};

struct RouteQuery {
  enum class Kind : std::uint8_t {
    kRead,
    kUpdate,
    kRemove,  ///< a change that needs no space
    kCreate,
    kLook,      ///< a stat or the like, which even a busy member answers
    kExists,    ///< a manager above asks
    kLocate,    ///< all that have it
    kEveryone,  ///< all that could have it
    kHolders,   ///< all that say soon that they have it, which may be none
    kCopy,      ///< a read for a copy, which even an overloaded member takes
  };

  Kind kind = Kind::kRead;
  std::string path;
  Time arrived;
  /// Not to be named. Port 0 stands for any.
  std::vector<io::Endpoint> tried{};
  /// To be named only if no other will do.
  std::vector<io::Endpoint> busy{};
  /// What is cached is in doubt. The first decision clears this.
  bool refresh = false;
  /// A supervisor may send this client up to try other branches, rather than keep it waiting.
  bool may_go_up = false;
  /// Of a new path: the members that have the directory above it, if that matters.
  Slots with_parent = 0;
  /// It needs that directory, and no member has said that it has it.
  bool lacks_parent = false;
  /// Of a rename: the members that have the new name already.
  Slots with_new_name = 0;
  /// Of a removal: a member can send this client back, so that it visits every holder in turn.
  bool visits_all = false;
  /// It may be about a tree, of which a slow member has a part. So all get the whole lookup delay.
  bool waits_for_all = false;
  /// Of such a removal: the client has been sent back by a holder.
  bool has_begun = false;
  /// Of such a rename.
  std::string new_path{};
  /// All that have said that they have it, while this was held.
  Slots holders_seen = 0;
};

struct RouteDecision {
  enum class Kind : std::uint8_t {
    kFound,    ///< at `members`, which is one unless several were asked for
    kHold,     ///< decide again at `until`, or when the path or the members change
    kBusy,     ///< the client should come back, or go up if it may
    kRefused,  ///< for `error`
  };

  Kind kind = Kind::kFound;
  Slots members = 0;
  Time until{};
  Error error{};
  /// Ask these now whether they have the path.
  Slots ask = 0;
  /// They have been asked before, so a supervisor must not answer from its cache.
  bool asks_again = false;
  /// The member does not have the file, and is to serve a replica of it.
  bool as_copy = false;
  /// Others have the path too, so the member is to send the client back.
  bool is_one_of_several = false;
};

/// A manager's members and what they hold: it decides where each client goes. It does no I/O.
class Pool {
 public:
  /// What is cached is used, and asked again, when it is this old.
  static constexpr Duration kRefreshAge = std::chrono::minutes(1);
  /// It is not used when it is this old.
  static constexpr Duration kExpiryAge = std::chrono::minutes(10);
  /// All are asked about a path at most this often.
  static constexpr Duration kAskInterval = std::chrono::seconds(1);
  /// How long a client that needs every answer waits for more.
  static constexpr Duration kSettleTime = std::chrono::milliseconds(200);
  /// How long a path is kept for its only holder, when that has left the pool.
  static constexpr Duration kRestartTime = std::chrono::seconds(30);

  /// A supervisor's members, as one member of those above.
  struct Summary {
    unsigned load = 0;
    std::uint32_t free_mib = 0;
    bool is_suspended = false;
  };

  [[nodiscard]] bool is_shared() const { return is_shared_; }

  enum class PathStatus : std::uint8_t { kGone, kPending };

  Pool(const RedirectorOptions& options, Time now,
       std::size_t cache_bytes = LocationCache::kDefaultBytes);
  void configure(const RedirectorOptions& options);

  [[nodiscard]] Slots present() const { return present_; }
  [[nodiscard]] const Member& member(Slot slot) const { return members_[slot]; }
  [[nodiscard]] bool is_ready(Slot slot) const;
  [[nodiscard]] Slots writers(const std::string& path) const;

  /// There must be a free slot.
  Slot join(Member member);
  void update(Slot slot, Member member);
  void leave(Slot slot);
  /// The member's files may have changed.
  void forget_files(Slot slot) { changed_in_[slot] = ++version_; }
  /// Returns whether it is the first that is known to have it.
  bool have(Slot slot, const std::string& path, bool is_pending = false);
  /// Returns whether no other is known to have it.
  bool gone(Slot slot, const std::string& path);

  RouteDecision decide(RouteQuery& query, Time now);

  [[nodiscard]] Summary summary() const;
  [[nodiscard]] SpaceUsage space(const std::string& path) const;
  /// The member to fetch a path that none has, if any can.
  [[nodiscard]] std::optional<Slot> stager_of(const std::string& path) const;
  /// Nothing while a member is ready to serve the path.
  std::optional<PathStatus> status_for_managers(const std::string& path);
  [[nodiscard]] std::vector<MemberReport> report() const;
  /// The report, with what would happen to a reader of a path that has been looked up.
  std::vector<MemberReport> explain(const std::string& path, Time now);

 private:
  [[nodiscard]] Slots exporters(const std::string& path) const;
  [[nodiscard]] Slots named(const std::vector<io::Endpoint>& addresses) const;
  [[nodiscard]] Slots silent() const;
  [[nodiscard]] Slots ready(Slots among) const;
  [[nodiscard]] Duration ask_interval() const;
  static Slots ask_all(PathLocations& known, Time now);
  Slots bring_up_to_date(PathLocations& known, RouteQuery& query, Time now);

  void note_departures(PathLocations& known, Time now) const;
  [[nodiscard]] RouteDecision everyone(const RouteQuery& query, Time now) const;
  [[nodiscard]] bool can_visit_all(const RouteQuery& query, Slots holders) const;
  [[nodiscard]] std::optional<RouteDecision> check_write(const RouteQuery& query,
                                                         Slots holders) const;
  [[nodiscard]] RouteDecision to_any_writer(const RouteQuery& query) const;
  [[nodiscard]] Slots usable_despite_load(const RouteQuery& query, Slots at_hand,
                                          Slots answering) const;
  [[nodiscard]] std::optional<RouteDecision> wait_for_all(const RouteQuery& query,
                                                          const PathLocations& known,
                                                          bool goes_round, Time now) const;
  std::optional<RouteDecision> among_holders(const RouteQuery& query, const PathLocations& known,
                                             Time now);
  std::optional<Slot> choose(const RouteQuery& query, Slots among, Time now);
  Slot take_turn(Slots among);
  [[nodiscard]] Slots stagers(const std::string& path) const;
  [[nodiscard]] Slot always_the_same(const std::string& path, Slots among) const;
  [[nodiscard]] std::optional<RouteDecision> to_a_copy(const RouteQuery& query,
                                                       Slots holders) const;
  RouteDecision without_holder(const RouteQuery& query, PathLocations& known, Time now);

  Selector selector_;
  LocationCache locations_;
  Duration lookup_delay_{};
  unsigned fuzz_ = 0;
  bool is_shared_ = false;
  Time started_;
  Duration startup_{};
  std::size_t looks_ = 0;

  std::array<Member, kSlots> members_;
  Slots present_ = 0;
  std::uint64_t version_ = 1;
  std::array<std::uint64_t, kSlots> changed_in_{};
  std::array<std::uint64_t, kSlots> left_in_{};
};

}  // namespace nrs::server
