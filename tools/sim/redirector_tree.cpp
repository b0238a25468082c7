#include "tools/sim/redirector_tree.hpp"

#include <nrs/server/server.hpp>

#include "io/src/random.hpp"

namespace nrs::sim {
namespace {

using server::RouteDecision;
using server::RouteQuery;

// As nrsd has them.
constexpr Duration kSilentAfter = 3s;
constexpr Duration kLostAfter = 30s;
constexpr Duration kComeBackAfter = 1s;
constexpr Duration kLongestDeferral = 30min;

io::Endpoint address_of(NodeId node) { return {std::to_string(node), 1}; }
std::string path_of(std::uint64_t file) { return std::string("/").append(std::to_string(file)); }

std::vector<io::Endpoint> addresses_of(const std::vector<NodeId>& nodes) {
  std::vector<io::Endpoint> addresses;
  std::ranges::transform(nodes, std::back_inserter(addresses), address_of);
  return addresses;
}

}  // namespace

std::vector<NodeId> ReplicaPlacement::holders_of(std::uint64_t file) const {
  std::vector<NodeId> holders;
  io::Random random(file * 0x10001 + seed);
  while (holders.size() < replicas.value_or(servers)) {
    const NodeId next = is_everywhere() ? holders.size() : random.below(servers);
    if (is_everywhere() || std::ranges::count(holders, next) == 0) holders.push_back(next);
  }
  return holders;
}

RedirectorTree::RedirectorTree(ClusterModel& cluster)
    : cluster_(cluster), latency_(cluster.setup.servers.latency) {
  const server::RedirectorOptions& options = cluster.setup.pool->options;
  const std::size_t servers = cluster.servers.size();
  const std::size_t supervisors =
      servers > options.max_members ? (servers + options.max_members - 1) / options.max_members : 0;
  while (redirectors_.size() <= supervisors) redirectors_.emplace_back(options);
  members_.resize(servers + redirectors_.size(), {top()});
  meters_.resize(servers, {server::Options().overload_wait, 1});
  for (NodeId node = 0; node < members_.size(); ++node) {
    if (node < servers && supervisors > 0) members_[node].manager = top() + 1 + node % supervisors;
    if (node != top()) join(node);
  }
  report();
}

void RedirectorTree::join(NodeId node) {
  MemberState& state = members_[node];
  RedirectorModel& manager = redirector(state.manager);
  state.slot = manager.pool.join({.address = address_of(node), .is_supervisor = node > top()});
  manager.members[*state.slot] = node;
  on_members_changed(state.manager);
}

void RedirectorTree::leave(NodeId node) {
  MemberState& state = members_[node];
  redirector(state.manager).pool.leave(*std::exchange(state.slot, {}));
  on_members_changed(state.manager);
}

void RedirectorTree::on_members_changed(NodeId manager) {
  if (const auto& slot = members_[manager].slot) redirector(top()).pool.forget_files(*slot);
}

void RedirectorTree::report() {
  for (NodeId id = 0; id < top(); ++id) report_server(id);
  server::Pool& above = redirector(top()).pool;
  for (NodeId id = top() + 1; id < members_.size(); ++id) {
    const server::Pool::Summary branch = redirector(id).pool.summary();
    server::Member member = above.member(*members_[id].slot);
    member.load = branch.load;
    member.is_suspended = branch.is_suspended;
    above.update(*members_[id].slot, std::move(member));
  }
  cluster_.events.after(cluster_.setup.pool->report_interval, [this] { report(); });
}

void RedirectorTree::report_server(NodeId id) {
  const ServerModel& own = cluster_.servers[id];
  MemberState& state = members_[id];
  const Time now = cluster_.events.now();
  const bool is_up = own.state() == ServerModel::State::kUp;
  if (is_up) state.last_heard = now;
  if (is_up && !state.slot) join(id);
  if (state.slot &&
      (own.state() == ServerModel::State::kDead || now >= state.last_heard + kLostAfter)) {
    leave(id);
  }
  if (!state.slot) return;
  server::Pool& pool = redirector(state.manager).pool;
  server::Member member = pool.member(*state.slot);
  member.is_silent = now >= state.last_heard + kSilentAfter;
  if (is_up) member.load = load_of(id);
  cluster_.stats.highest_load = std::max(cluster_.stats.highest_load, member.load);
  pool.update(*state.slot, std::move(member));
}

unsigned RedirectorTree::load_of(NodeId server) {
  const ServerSetup& setup = cluster_.setup.servers;
  if (setup.loads.empty() && setup.load_per_client == 0) {
    return meters_[server].measure(
        {cluster_.events.now(), {}, {{"", cluster_.servers[server].queue()}}});
  }
  const double base = setup.loads.empty() ? 0 : setup.loads[server];
  return static_cast<unsigned>(
      std::min(base + setup.load_per_client * cluster_.open_files[server], 100.0));
}

void RedirectorTree::ask(NodeId redirector, OpenRequest request, Done done) {
  RouteQuery query{RouteQuery::Kind::kRead, path_of(request.file), cluster_.events.now() + latency_,
                   addresses_of(request.tried), addresses_of(request.busy)};
  query.may_go_up = redirector != top() && std::ranges::count(request.busy, redirector) == 0;
  const auto open =
      std::make_shared<PendingOpen>(std::move(request), std::move(query), std::move(done));
  cluster_.events.after(latency_, [this, redirector, open] {
    this->redirector(redirector).held[open->request.file].push_back(open);
    decide(redirector, open);
  });
}

void RedirectorTree::decide(NodeId at, const std::shared_ptr<PendingOpen>& open) {
  if (!open->done) return;
  const RouteDecision verdict = redirector(at).pool.decide(open->query, cluster_.events.now());
  query_members(at, verdict.ask, open->request);
  if (verdict.kind != RouteDecision::Kind::kHold) {
    respond(at, open, verdict);
    return;
  }
  open->timer.set(cluster_.events, verdict.until, [this, at, open] {
    open->timer.mark_fired(cluster_.events.now());
    decide(at, open);
  });
}

void RedirectorTree::respond(NodeId at, const std::shared_ptr<PendingOpen>& open,
                             const RouteDecision& verdict) {
  RedirectorModel& self = redirector(at);
  const auto held = self.held.find(open->request.file);
  std::erase(held->second, open);
  if (held->second.empty()) self.held.erase(held);
  const Done done = std::exchange(open->done, {});

  Referral referral{std::nullopt, open->request.busy};
  if (verdict.kind == RouteDecision::Kind::kFound) {
    referral.next = self.members[server::first_of(verdict.members)];
  } else if (verdict.kind == RouteDecision::Kind::kBusy && open->query.may_go_up) {
    if (const auto news = self.pool.status_for_managers(open->query.path)) {
      server::Pool& above = redirector(top()).pool;
      if (news == server::Pool::PathStatus::kGone) above.gone(*members_[at].slot, open->query.path);
      if (news == server::Pool::PathStatus::kPending) {
        above.have(*members_[at].slot, open->query.path, true);
      }
    }
    referral.next = top();
    referral.busy.push_back(at);
  } else if (verdict.kind == RouteDecision::Kind::kBusy &&
             open->request.waited < kLongestDeferral) {
    open->request.waited += kComeBackAfter;
    cluster_.events.after(latency_ + kComeBackAfter,
                          [this, at, request = open->request, done] { ask(at, request, done); });
    return;
  }
  cluster_.events.after(latency_, [done, referral] { done(referral); });
}

void RedirectorTree::query_members(NodeId at, server::Slots asked, const OpenRequest& request) {
  if (asked == 0) return;
  cluster_.events.after(latency_, [this, at, asked,
                                   request = OpenRequest{request.file, request.placement, {}, {}}] {
    const auto was_asked = [&](NodeId node) {
      const MemberState& state = members_[node];
      return state.manager == at && state.slot && (asked & server::only(*state.slot)) != 0;
    };
    const std::array<NodeId, server::kSlots>& members = redirector(at).members;
    std::vector<NodeId> holders;
    if (request.placement->is_everywhere()) {
      server::for_each_slot(asked, [&](server::Slot slot) { holders.push_back(members[slot]); });
    } else {
      holders = request.placement->holders_of(request.file);
    }
    for (const NodeId holder : holders) {
      if (holder >= top() || !was_asked(holder)) continue;
      cluster_.servers[holder].when_up(
          [this, holder, file = request.file] { report_have(holder, file); });
    }
    for (NodeId branch = top() + 1; at == top() && branch < members_.size(); ++branch) {
      if (!was_asked(branch)) continue;
      RouteQuery query{RouteQuery::Kind::kExists, path_of(request.file), cluster_.events.now()};
      const RouteDecision verdict = redirector(branch).pool.decide(query, cluster_.events.now());
      query_members(branch, verdict.ask, request);
      if (verdict.kind == RouteDecision::Kind::kFound) report_have(branch, request.file);
    }
  });
}

// A node tells its manager that it has the file.
void RedirectorTree::report_have(NodeId holder, std::uint64_t file) {
  if (holder < top() && cluster_.servers[holder].state() == ServerModel::State::kDead) return;
  cluster_.events.after(latency_, [this, holder, file] {
    const MemberState& state = members_[holder];
    if (!state.slot) return;
    RedirectorModel& manager = redirector(state.manager);
    manager.pool.have(*state.slot, path_of(file));
    if (state.manager != top()) report_have(state.manager, file);
    if (!manager.held.contains(file)) return;
    // Answers that come together all count.
    cluster_.events.after(0s, [this, at = state.manager, opens = manager.held.at(file)] {
      for (const auto& open : opens) decide(at, open);
    });
  });
}

}  // namespace nrs::sim
