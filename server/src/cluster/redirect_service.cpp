#include "server/src/cluster/redirect_service.hpp"

#include "io/src/text.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/base/pool_keys.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kMaxNamedHosts = 128;

std::vector<io::Endpoint> hosts_in(std::string_view list) {
  std::vector<io::Endpoint> hosts;
  for (const std::string_view name : io::split(list, ",")) {
    auto host = io::Endpoint::parse(name, 0);
    if (!host || hosts.size() == kMaxNamedHosts) continue;
    hosts.push_back(io::without_ipv6_wrapping(std::move(*host)));
  }
  return hosts;
}

std::string busy_query(const std::vector<io::Endpoint>& busy) {
  std::string text;
  for (const io::Endpoint& each : busy) {
    text += text.empty() ? fmt::format("{}=", kBusyKey) : ",";
    text += each.to_string();
  }
  return text;
}

RouteQuery query_for(RouteQuery::Kind kind, const RequestTarget& target) {
  // A member that makes a replica needs the original, however busy its server is.
  if (kind == RouteQuery::Kind::kRead && target.parameter(kMakeReplicaKey)) {
    kind = RouteQuery::Kind::kCopy;
  }
  RouteQuery query{kind, target.path(), io::Clock::now()};
  // The protocol's own key has no ports, so it cannot tell two servers on one host apart.
  query.tried =
      hosts_in(target.parameter("nrs.tried").value_or(target.parameter("tried").value_or("")));
  query.busy = hosts_in(target.parameter(kBusyKey).value_or(""));
  // A server that we took to have the file has not. After a look, few clients would come back to
  // say so.
  query.refresh = kind == RouteQuery::Kind::kLook ||
                  target.parameter("triedrc").value_or("").find("enoent") != std::string::npos;
  return query;
}

Result<> check_right(const Admission& client, Action action, const RequestTarget& target) {
  return client.access()->check(*client.client(), action, target.path());
}

}  // namespace

void RedirectService::route(const Admission& client, const RouteRequest& request,
                            PendingLookups::HeldQueries& held, OnRoute on_route) {
  // A list of all members says nothing about a path.
  Result<> allowed = request.kind == RouteQuery::Kind::kEveryone
                         ? Result<>()
                         : check_right(client, request.action, request.target);
  if (allowed && request.new_target) {
    allowed = check_right(client, Action::kRenameTo, *request.new_target);
  }
  if (!allowed) {
    on_route(fail(allowed.error()));
    return;
  }
  RouteQuery query = query_for(request.kind, request.target);
  query.refresh |= request.refresh;
  query.visits_all = request.visits_all;
  query.waits_for_all = request.waits_for_all;
  query.has_begun = request.target.parameter(kComeBackKey).has_value();
  if (request.new_target) query.new_path = request.new_target->path();
  query.may_go_up = request.reached_at && managers_.redirector() &&
                    std::ranges::count(query.busy, *request.reached_at) == 0;
  if (!request.new_target && (!request.needs_parent || parent_of(query.path) == "/")) {
    look_up(std::move(query), request, held, std::move(on_route));
    return;
  }
  // Where it may go depends on who has the new name, or the directory above.
  const std::string other = request.new_target ? request.new_target->path() : parent_of(query.path);
  lookups_.route(
      {RouteQuery::Kind::kHolders, other, query.arrived}, held,
      [=, this, &held](const RouteQuery& /*asked*/, const RouteDecision& holders) mutable {
        (request.new_target ? query.with_new_name : query.with_parent) = holders.members;
        query.lacks_parent = !request.new_target && holders.members == 0;

        if (holders.kind == RouteDecision::Kind::kFound) {
          look_up(std::move(query), request, held, std::move(on_route));
        } else {
          on_route(to_route(query, holders, request.prefers_names, request.reached_at));
        }
      });
}

void RedirectService::look_up(RouteQuery query, const RouteRequest& request,
                              PendingLookups::HeldQueries& held, OnRoute on_route) {
  lookups_.route(
      std::move(query), held,
      [this, prefers_names = request.prefers_names, reached_at = request.reached_at,
       on_route = std::move(on_route)](const RouteQuery& asked, const RouteDecision& decision) {
        on_route(to_route(asked, decision, prefers_names, reached_at));
      });
}

Result<Route> RedirectService::to_route(const RouteQuery& query, const RouteDecision& decision,
                                        bool prefers_names,
                                        const std::optional<io::Endpoint>& reached_at) {
  if (decision.kind == RouteDecision::Kind::kRefused) return fail(decision.error);
  if (decision.kind != RouteDecision::Kind::kFound) return when_busy(query, reached_at);
  Route route;
  if (query.kind == RouteQuery::Kind::kLocate || query.kind == RouteQuery::Kind::kEveryone) {
    route.locations = list(query, decision.members, prefers_names);
    return route;
  }
  const Member& member = lookups_.pool().member(first_of(decision.members));
  route.address = member.address_for(prefers_names);
  if (decision.as_copy) {
    route.query = fmt::format("{}=1", kServeReplicaKey);
  } else if (decision.is_one_of_several) {
    route.query = fmt::format("{}=1", kComeBackKey);
  } else if (member.is_supervisor) {
    route.query = busy_query(query.busy);
  }
  return route;
}

// Another branch of the tree may have a copy, so a supervisor first sends the client up, once.
Result<Route> RedirectService::when_busy(const RouteQuery& query,
                                         const std::optional<io::Endpoint>& reached_at) {
  const std::optional<io::Endpoint> above = managers_.redirector();
  if (!above || !query.may_go_up || query.kind != RouteQuery::Kind::kRead) {
    return fail(kRetryLater, "{}: its servers are busy", query.path);
  }
  // Told this, the manager keeps the client until some branch is ready.
  if (const auto status = lookups_.pool().status_for_managers(query.path)) {
    const bool is_gone = *status == Pool::PathStatus::kGone;
    managers_.tell_all(cms::with_path(is_gone ? cms::Code::kGone : cms::Code::kHave,
                                      is_gone ? 0 : cms::kHavePending, query.path));
  }
  std::vector<io::Endpoint> busy = query.busy;
  busy.push_back(*reached_at);
  return Route{*above, busy_query(busy)};
}

// Clients take the first entries, so those that are ready come first, in an order that changes.
std::vector<Route::Location> RedirectService::list(const RouteQuery& query, Slots members,
                                                   bool prefers_names) const {
  const Pool& pool = lookups_.pool();
  std::vector<Slot> order;
  for_each_slot(members, [&](Slot slot) { order.push_back(slot); });
  const auto turn =
      (query.arrived.time_since_epoch() / std::chrono::microseconds(1)) % std::ssize(order);
  std::ranges::rotate(order, order.begin() + turn);
  std::ranges::stable_partition(order, [&](Slot slot) { return pool.is_ready(slot); });
  const Slots writers = pool.writers(query.path);
  std::vector<Route::Location> locations;
  for (const Slot slot : order) {
    const Member& member = pool.member(slot);
    locations.push_back(
        {member.address_for(prefers_names), member.is_supervisor, (writers & only(slot)) != 0});
  }
  return locations;
}

Result<SpaceUsage> RedirectService::space(const Admission& client,
                                          const RequestTarget& target) const {
  return check_right(client, Action::kLook, target).map([&] {
    return lookups_.pool().space(target.path());
  });
}

Result<> RedirectService::prepare(const Admission& client,
                                  const std::vector<RequestTarget>& targets, bool stages) {
  for (const RequestTarget& target : targets) {
    if (Result<> allowed = check_right(client, Action::kStage, target); !allowed) return allowed;
  }
  if (background_.size() + targets.size() > PendingLookups::kMaxHeld / 2) {
    return fail(kRetryLater, "too many paths are being prepared");
  }
  for (const RequestTarget& target : targets) {
    if (stages) {
      lookups_.stage(target.path(), background_, [] {});
    } else {
      lookups_.route(query_for(RouteQuery::Kind::kHolders, target), background_,
                     [](const RouteQuery&, const RouteDecision&) {});
    }
  }
  return {};
}

}  // namespace nrs::server
