#include "tools/sim/multi_source_client.hpp"

namespace nrs::sim {

using client::Balancer;
using client::SourceId;

SourceClient::SourceClient(Site& site, Tree* tree, const Dataset& dataset, const Identity& identity,
                           std::function<void(NodeId)> on_opened)
    : site_(site),
      tree_(tree),
      dataset_(dataset),
      group_(site.setup.groups[identity.group]),
      identity_(identity),
      file_(identity.in_run - identity.in_group +
            identity.in_group % (group_.shares_file ? 1 : group_.files.value_or(group_.count))),
      on_opened_(std::move(on_opened)),
      nic_(group_.nic),
      cursor_(group_, site.setup.duration.has_value()) {}

void SourceClient::begin(Direction /*direction*/, std::function<void()> on_finished) {
  on_finished_ = std::move(on_finished);
  client::Rules rules =
      group_.kind == Group::Kind::kCms ? client::Rules::cms() : client::Rules::adaptive();
  rules.max_active = group_.sources;
  session_ = std::make_unique<Session>(rules, static_cast<std::uint32_t>(site_.random()));
  for (const NodeId node :
       tree_ != nullptr ? std::vector{tree_->top()} : dataset_.holders_of(file_)) {
    source_of(node);
  }
  advance();
}

SourceId SourceClient::source_of(NodeId node) {
  std::vector<Known>& known = session_->known;
  const auto found = std::ranges::find(known, node, &Known::node);
  if (found != known.end()) return static_cast<SourceId>(found - known.begin());
  known.push_back({node});
  return session_->balancer.add_server();
}

void SourceClient::advance() {
  GroupTally& tally = site_.tally.groups[identity_.group];
  bool has_failed = false;
  do {
    const Balancer::Decisions& decided = session_->balancer.decide(site_.events.now());
    for (const Balancer::Start& each : decided.starts) start(each);
    for (const SourceId source : decided.opens) open(source);
    for (const auto& [id, why] : decided.ends) {
      const auto [issued, bytes] = session_->reads.extract(id).mapped();
      has_failed |= why != Balancer::End::Why::kDone;
      if (why == Balancer::End::Why::kDone) {
        site_.count(identity_.group, Direction::kRead, bytes, issued);
      }
    }
    has_failed |= decided.open_failed;
    session_->alarm.set(site_.events, decided.wake, [this] {
      if (!session_) return;
      session_->alarm.rung(site_.events.now());
      advance();
    });
  } while (!has_failed && submit_more());

  // As a program would, it stops at the first failure.
  if (!has_failed && (!session_->is_open || !session_->reads.empty())) return;
  tally.failed += has_failed ? 1 : 0;
  settle();
  on_finished_();
}

bool SourceClient::submit_more() {
  const std::size_t before = session_->reads.size();
  while (session_->is_open && session_->reads.size() < group_.depth && cursor_.has_more()) {
    const auto [offset, length] = cursor_.next(site_.random);
    const Time now = site_.events.now();
    session_->reads[session_->balancer.submit(std::array{client::Extent{offset, length}}, now)] = {
        now, length};
  }
  return session_->reads.size() > before;
}

void SourceClient::settle() {
  if (!session_) return;
  GroupTally& tally = site_.tally.groups[identity_.group];
  for (SourceId source = 0; source < session_->known.size(); ++source) {
    const Balancer::Counts& counts = session_->balancer.counts(source);
    if (const Known& each = session_->known[source]; each.was_opened) --site_.open_files[each.node];
    tally.source_bytes += counts.bytes;
    tally.wasted_bytes += counts.wasted_bytes;
    tally.probed_bytes += counts.probes * std::min(group_.block, client::kPieceSize);
  }
  for (const auto& [id, read] : session_->reads) site_.count_waiting(identity_.group, read.first);
  session_.reset();
}

// Runs `done` once, and then decides. Only a server that freezes can leave a request unanswered.
Server::Done SourceClient::within_timeout(NodeId server, Server::Done done) {
  Server::Done finish = [this, done = std::move(done)](bool succeeded) {
    if (!session_) return;
    done(succeeded);
    advance();
  };
  const auto may_freeze = [&](const Fault& fault) {
    return fault.server == server && fault.kind == Fault::Kind::kFreeze;
  };
  if (std::ranges::none_of(site_.setup.faults, may_freeze)) return finish;
  const auto pending = std::make_shared<Server::Done>(std::move(finish));
  watch(server, pending);
  return [pending](bool succeeded) {
    if (*pending) std::exchange(*pending, {})(succeeded);
  };
}

void SourceClient::watch(NodeId server, const std::shared_ptr<Server::Done>& pending) {
  site_.events.after(group_.timeout, [this, server, pending] {
    if (!*pending) return;
    if (site_.servers[server].state() == Server::State::kFrozen) {
      std::exchange(*pending, {})(false);
    } else {
      watch(server, pending);
    }
  });
}

void SourceClient::start(const Balancer::Start& start) {
  const NodeId server = session_->known[start.source].node;
  const client::Extent& extent = start.piece->front();
  const Order order{Direction::kRead,
                    file_,
                    extent.offset,
                    static_cast<std::uint32_t>(extent.length),
                    group_.size_for_each(),
                    static_cast<std::uint16_t>(identity_.group),
                    group_.deadline,
                    identity_.in_run,
                    &nic_,
                    group_.tenant};
  site_.servers[server].send(order, site_.events.now(),
                             within_timeout(server, [this, id = start.attempt](bool succeeded) {
                               if (succeeded) {
                                 session_->balancer.succeeded(id, site_.events.now());
                               } else {
                                 session_->balancer.failed(id, site_.events.now());
                               }
                             }));
}

void SourceClient::open(SourceId source) {
  const NodeId node = session_->known[source].node;
  if (node >= site_.servers.size()) {
    Tree::Request request{file_, &dataset_, {}, session_->known[source].busy};
    for (SourceId other = 0; other < session_->known.size(); ++other) {
      if (other == source || !session_->balancer.finder().is_tried(other)) continue;
      request.tried.push_back(session_->known[other].node);
    }
    tree_->ask(node, std::move(request), [this, source](const Tree::Answer& answer) {
      if (session_) on_referred(source, answer);
    });
    return;
  }
  site_.servers[node].call(
      site_.setup.metadata.open, within_timeout(node, [this, source, node](bool succeeded) {
        const Time now = site_.events.now();
        if (!succeeded) {
          session_->balancer.open_failed(source, client::Fault::kPassing, now);
          return;
        }
        session_->is_open = true;
        session_->balancer.opened(source, std::make_shared<client::Reputation>(), now);
        if (!std::exchange(session_->known[source].was_opened, true)) ++site_.open_files[node];
        on_opened_(node);
      }));
}

void SourceClient::on_referred(SourceId source, const Tree::Answer& answer) {
  const Time now = site_.events.now();
  if (!answer.next) {
    session_->balancer.open_failed(source, client::Fault::kNotFound, now);
  } else if (const SourceId target = source_of(*answer.next);
             session_->balancer.referred(source, target, now)) {
    session_->known[target].busy = answer.busy;
    open(target);
  }
  advance();
}

}  // namespace nrs::sim
