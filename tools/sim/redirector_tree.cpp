#include "tools/sim/redirector_tree.hpp"

#include <nrs/server/server.hpp>

#include "io/src/random.hpp"

namespace nrs::sim {
namespace {

using server::Query;
using server::Verdict;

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

std::vector<NodeId> Dataset::holders_of(std::uint64_t file) const {
  std::vector<NodeId> holders;
  io::Random random(file * 0x10001 + seed);
  while (holders.size() < replicas.value_or(servers)) {
    const NodeId next = is_everywhere() ? holders.size() : random.below(servers);
    if (is_everywhere() || std::ranges::count(holders, next) == 0) holders.push_back(next);
  }
  return holders;
}

Tree::Tree(Site& site) : site_(site), latency_(site.setup.servers.latency) {
  const server::RedirectorOptions& options = site.setup.pool->options;
  const std::size_t servers = site.servers.size();
  const std::size_t supervisors =
      servers > options.max_members ? (servers + options.max_members - 1) / options.max_members : 0;
  while (redirectors_.size() <= supervisors) redirectors_.emplace_back(options);
  seats_.resize(servers + redirectors_.size(), {top()});
  meters_.resize(servers, {server::Options().overload_wait, 1});
  for (NodeId node = 0; node < seats_.size(); ++node) {
    if (node < servers && supervisors > 0) seats_[node].manager = top() + 1 + node % supervisors;
    if (node != top()) join(node);
  }
  report();
}

void Tree::join(NodeId node) {
  Seat& seat = seats_[node];
  Redirector& manager = redirector(seat.manager);
  seat.slot = manager.pool.join({.address = address_of(node), .is_supervisor = node > top()});
  manager.members[*seat.slot] = node;
  on_members_changed(seat.manager);
}

void Tree::leave(NodeId node) {
  Seat& seat = seats_[node];
  redirector(seat.manager).pool.leave(*std::exchange(seat.slot, {}));
  on_members_changed(seat.manager);
}

void Tree::on_members_changed(NodeId manager) {
  if (const auto& slot = seats_[manager].slot) redirector(top()).pool.forget_files(*slot);
}

void Tree::report() {
  for (NodeId id = 0; id < top(); ++id) report_server(id);
  server::Pool& above = redirector(top()).pool;
  for (NodeId id = top() + 1; id < seats_.size(); ++id) {
    const server::Pool::Summary branch = redirector(id).pool.summary();
    server::Member member = above.member(*seats_[id].slot);
    member.load = branch.load;
    member.is_suspended = branch.is_suspended;
    above.update(*seats_[id].slot, std::move(member));
  }
  site_.events.after(site_.setup.pool->report_interval, [this] { report(); });
}

void Tree::report_server(NodeId id) {
  const Server& own = site_.servers[id];
  Seat& seat = seats_[id];
  const Time now = site_.events.now();
  const bool is_up = own.state() == Server::State::kUp;
  if (is_up) seat.last_heard = now;
  if (is_up && !seat.slot) join(id);
  if (seat.slot && (own.state() == Server::State::kDead || now >= seat.last_heard + kLostAfter)) {
    leave(id);
  }
  if (!seat.slot) return;
  server::Pool& pool = redirector(seat.manager).pool;
  server::Member member = pool.member(*seat.slot);
  member.is_silent = now >= seat.last_heard + kSilentAfter;
  if (is_up) member.load = load_of(id);
  site_.tally.highest_load = std::max(site_.tally.highest_load, member.load);
  pool.update(*seat.slot, std::move(member));
}

unsigned Tree::load_of(NodeId server) {
  const ServerSetup& setup = site_.setup.servers;
  if (setup.loads.empty() && setup.load_per_client == 0) {
    return meters_[server].measure({site_.events.now(), {}, {{"", site_.servers[server].queue()}}});
  }
  const double base = setup.loads.empty() ? 0 : setup.loads[server];
  return static_cast<unsigned>(
      std::min(base + setup.load_per_client * site_.open_files[server], 100.0));
}

void Tree::ask(NodeId redirector, Request request, Done done) {
  Query query{Query::Kind::kRead, path_of(request.file), site_.events.now() + latency_,
              addresses_of(request.tried), addresses_of(request.busy)};
  query.may_go_up = redirector != top() && std::ranges::count(request.busy, redirector) == 0;
  const auto visit = std::make_shared<Visit>(std::move(request), std::move(query), std::move(done));
  site_.events.after(latency_, [this, redirector, visit] {
    this->redirector(redirector).held[visit->request.file].push_back(visit);
    decide(redirector, visit);
  });
}

void Tree::decide(NodeId at, const std::shared_ptr<Visit>& visit) {
  if (!visit->done) return;
  const Verdict verdict = redirector(at).pool.decide(visit->query, site_.events.now());
  put_question(at, verdict.ask, visit->request);
  if (verdict.kind != Verdict::Kind::kHold) {
    answer(at, visit, verdict);
    return;
  }
  visit->alarm.set(site_.events, verdict.until, [this, at, visit] {
    visit->alarm.rung(site_.events.now());
    decide(at, visit);
  });
}

void Tree::answer(NodeId at, const std::shared_ptr<Visit>& visit, const Verdict& verdict) {
  Redirector& self = redirector(at);
  const auto held = self.held.find(visit->request.file);
  std::erase(held->second, visit);
  if (held->second.empty()) self.held.erase(held);
  const Done done = std::exchange(visit->done, {});

  Answer answer{std::nullopt, visit->request.busy};
  if (verdict.kind == Verdict::Kind::kFound) {
    answer.next = self.members[server::first_of(verdict.members)];
  } else if (verdict.kind == Verdict::Kind::kBusy && visit->query.may_go_up) {
    if (const auto news = self.pool.news_for_above(visit->query.path)) {
      server::Pool& above = redirector(top()).pool;
      if (news == server::Pool::News::kGone) above.gone(*seats_[at].slot, visit->query.path);
      if (news == server::Pool::News::kPending) {
        above.have(*seats_[at].slot, visit->query.path, true);
      }
    }
    answer.next = top();
    answer.busy.push_back(at);
  } else if (verdict.kind == Verdict::Kind::kBusy && visit->request.waited < kLongestDeferral) {
    visit->request.waited += kComeBackAfter;
    site_.events.after(latency_ + kComeBackAfter,
                       [this, at, request = visit->request, done] { ask(at, request, done); });
    return;
  }
  site_.events.after(latency_, [done, answer] { done(answer); });
}

void Tree::put_question(NodeId at, server::Slots whom, const Request& about) {
  if (whom == 0) return;
  site_.events.after(
      latency_, [this, at, whom, about = Request{about.file, about.dataset, {}, {}}] {
        const auto was_asked = [&](NodeId node) {
          const Seat& seat = seats_[node];
          return seat.manager == at && seat.slot && (whom & server::only(*seat.slot)) != 0;
        };
        const std::array<NodeId, server::kSlots>& members = redirector(at).members;
        std::vector<NodeId> holders;
        if (about.dataset->is_everywhere()) {
          server::for_each_slot(whom, [&](server::Slot slot) { holders.push_back(members[slot]); });
        } else {
          holders = about.dataset->holders_of(about.file);
        }
        for (const NodeId holder : holders) {
          if (holder >= top() || !was_asked(holder)) continue;
          site_.servers[holder].when_up([this, holder, file = about.file] { claim(holder, file); });
        }
        for (NodeId branch = top() + 1; at == top() && branch < seats_.size(); ++branch) {
          if (!was_asked(branch)) continue;
          Query query{Query::Kind::kExists, path_of(about.file), site_.events.now()};
          const Verdict verdict = redirector(branch).pool.decide(query, site_.events.now());
          put_question(branch, verdict.ask, about);
          if (verdict.kind == Verdict::Kind::kFound) claim(branch, about.file);
        }
      });
}

// A node tells its manager that it has the file.
void Tree::claim(NodeId holder, std::uint64_t file) {
  if (holder < top() && site_.servers[holder].state() == Server::State::kDead) return;
  site_.events.after(latency_, [this, holder, file] {
    const Seat& seat = seats_[holder];
    if (!seat.slot) return;
    Redirector& manager = redirector(seat.manager);
    manager.pool.have(*seat.slot, path_of(file));
    if (seat.manager != top()) claim(seat.manager, file);
    if (!manager.held.contains(file)) return;
    // Answers that come together all count.
    site_.events.after(0s, [this, at = seat.manager, visits = manager.held.at(file)] {
      for (const auto& visit : visits) decide(at, visit);
    });
  });
}

}  // namespace nrs::sim
