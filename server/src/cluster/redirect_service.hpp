#pragma once

#include "server/src/auth/admission.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/cluster/pending_lookups.hpp"
#include "server/src/cluster/subscriptions.hpp"

namespace nrs::server {

/// What a client wants of a path, as far as that decides where it goes.
struct RouteRequest {
  RouteQuery::Kind kind = RouteQuery::Kind::kLook;
  /// The right that it needs.
  Action action = Action::kLook;
  RequestTarget target;
  /// What is cached is in doubt.
  bool refresh = false;
  /// Of a rename.
  std::optional<RequestTarget> new_target{};
  /// It makes a path, in a directory that must exist.
  bool needs_parent = false;
  /// See RouteQuery.
  bool visits_all = false;
  bool waits_for_all = false;
  /// Name members by their host names, as certificates do.
  bool prefers_names = false;
  /// Where the client has reached this node. With it, a supervisor may send the client up.
  std::optional<io::Endpoint> reached_at{};
};

/// Where a client is to go.
struct Route {
  struct Location {
    io::Endpoint address;
    bool is_supervisor = false;
    bool is_writable = false;
  };

  io::Endpoint address{};
  /// For the client to add to its path.
  std::string query{};
  /// In place of those, for a request that asks where a path is. The best are first.
  std::vector<Location> locations{};
};

/// What a redirector does for its clients, in any protocol. Each call checks the client's rights.
/// Call it only on its loop.
class RedirectService : io::NonMovable {
 public:
  /// The error is kRetryLater if no member can take the client yet.
  using OnRoute = std::function<void(const Result<Route>&)>;

  RedirectService(PendingLookups& lookups, Subscriptions& managers)
      : lookups_(lookups), managers_(managers) {}

  /// `on_route` runs once: before this returns, or later while the request is in `held`.
  void route(const Admission& client, const RouteRequest& request,
             PendingLookups::HeldQueries& held, OnRoute on_route);
  [[nodiscard]] Result<SpaceUsage> space(const Admission& client,
                                         const RequestTarget& target) const;
  /// Looks the paths up, and with `stages` has those that are missing fetched. That goes on after
  /// the client has left. A path that is missing is no error, as with a stock manager.
  Result<> prepare(const Admission& client, const std::vector<RequestTarget>& targets, bool stages);

  /// Whether all members have the same files.
  [[nodiscard]] bool is_shared() const { return lookups_.pool().is_shared(); }

  /// For the look-ups that no client holds.
  PendingLookups::HeldQueries& background() { return background_; }

 private:
  void look_up(RouteQuery query, const RouteRequest& request, PendingLookups::HeldQueries& held,
               OnRoute on_route);
  Result<Route> to_route(const RouteQuery& query, const RouteDecision& decision, bool prefers_names,
                         const std::optional<io::Endpoint>& reached_at);
  Result<Route> when_busy(const RouteQuery& query, const std::optional<io::Endpoint>& reached_at);
  [[nodiscard]] std::vector<Route::Location> list(const RouteQuery& query, Slots members,
                                                  bool prefers_names) const;

  PendingLookups& lookups_;
  Subscriptions& managers_;
  PendingLookups::HeldQueries background_;
};

}  // namespace nrs::server
