#include "tools/sim/multi_source_client.hpp"

namespace nrs::sim {

using client::Balancer;
using client::BalancerConfig;
using client::SourceId;

MultiSourceClient::MultiSourceClient(ClusterModel& cluster, RedirectorTree* tree,
                                     const ReplicaPlacement& placement, const ClientId& id,
                                     std::function<void(NodeId)> on_opened)
    : ClientModel(cluster, id),
      tree_(tree),
      placement_(placement),
      on_opened_(std::move(on_opened)) {}

void MultiSourceClient::begin(Direction /*direction*/, std::function<void()> on_finished) {
  on_finished_ = std::move(on_finished);
  BalancerConfig config =
      group_.kind == GroupSetup::Kind::kCms ? BalancerConfig::cms() : BalancerConfig::adaptive();
  config.max_active = group_.sources;
  state_ = std::make_unique<FileState>(config, static_cast<std::uint32_t>(cluster_.random()));
  for (const NodeId node :
       tree_ != nullptr ? std::vector{tree_->top()} : placement_.holders_of(file_)) {
    source_of(node);
  }
  advance();
}

SourceId MultiSourceClient::source_of(NodeId node) {
  std::vector<KnownSource>& known = state_->known;
  const auto found = std::ranges::find(known, node, &KnownSource::node);
  if (found != known.end()) return static_cast<SourceId>(found - known.begin());
  known.push_back({node});
  return state_->balancer.add_server();
}

void MultiSourceClient::advance() {
  GroupStats& stats = cluster_.stats.groups[id_.group];
  bool has_failed = false;
  do {
    const Balancer::Decisions& decided = state_->balancer.decide(cluster_.events.now());
    for (const Balancer::Start& each : decided.starts) start(each);
    for (const SourceId source : decided.opens) open(source);
    for (const auto& [id, why] : decided.ends) {
      const auto [issued, bytes] = state_->reads.extract(id).mapped();
      has_failed |= why != Balancer::End::Reason::kDone;
      if (why == Balancer::End::Reason::kDone) {
        cluster_.count(id_.group, Direction::kRead, bytes, issued);
      }
    }
    has_failed |= decided.open_failed;
    state_->timer.set(cluster_.events, decided.wake, [this] {
      if (!state_) return;
      state_->timer.mark_fired(cluster_.events.now());
      advance();
    });
  } while (!has_failed && submit_more());

  // As a program would, it stops at the first failure.
  if (!has_failed && (!state_->is_open || !state_->reads.empty())) return;
  stats.failed += has_failed ? 1 : 0;
  record_unfinished();
  on_finished_();
}

bool MultiSourceClient::submit_more() {
  const std::size_t before = state_->reads.size();
  while (state_->is_open && state_->reads.size() < group_.depth && offsets_.has_more()) {
    const auto [offset, length] = offsets_.next(cluster_.random);
    const Time now = cluster_.events.now();
    state_->reads[state_->balancer.submit(std::array{client::Extent{offset, length}}, now)] = {
        now, length};
  }
  return state_->reads.size() > before;
}

void MultiSourceClient::record_unfinished() {
  if (!state_) return;
  GroupStats& stats = cluster_.stats.groups[id_.group];
  for (SourceId source = 0; source < state_->known.size(); ++source) {
    const Balancer::Counts& counts = state_->balancer.counts(source);
    if (const KnownSource& each = state_->known[source]; each.was_opened) {
      --cluster_.open_files[each.node];
    }
    stats.source_bytes += counts.bytes;
    stats.wasted_bytes += counts.wasted_bytes;
    stats.probed_bytes += counts.probes * std::min(group_.block, client::kPieceSize);
  }
  for (const auto& [id, read] : state_->reads) cluster_.count_waiting(id_.group, read.first);
  state_.reset();
}

// Runs `done` once, and then decides. Only a server that freezes can leave a request unanswered.
ServerModel::Done MultiSourceClient::within_timeout(NodeId server, ServerModel::Done done) {
  ServerModel::Done finish = [this, done = std::move(done)](bool succeeded) {
    if (!state_) return;
    done(succeeded);
    advance();
  };
  const auto may_freeze = [&](const FaultSetup& fault) {
    return fault.server == server && fault.kind == FaultSetup::Kind::kFreeze;
  };
  if (std::ranges::none_of(cluster_.setup.faults, may_freeze)) return finish;
  const auto pending = std::make_shared<ServerModel::Done>(std::move(finish));
  arm_timeout(server, pending);
  return [pending](bool succeeded) {
    if (*pending) std::exchange(*pending, {})(succeeded);
  };
}

void MultiSourceClient::arm_timeout(NodeId server,
                                    const std::shared_ptr<ServerModel::Done>& pending) {
  cluster_.events.after(group_.timeout, [this, server, pending] {
    if (!*pending) return;
    if (cluster_.servers[server].state() == ServerModel::State::kFrozen) {
      std::exchange(*pending, {})(false);
    } else {
      arm_timeout(server, pending);
    }
  });
}

void MultiSourceClient::start(const Balancer::Start& start) {
  const NodeId server = state_->known[start.source].node;
  const client::Extent& extent = start.piece->front();
  const auto on_reply = [this, id = start.attempt](bool succeeded) {
    if (succeeded) {
      state_->balancer.succeeded(id, cluster_.events.now());
    } else {
      state_->balancer.failed(id, cluster_.events.now());
    }
  };
  cluster_.servers[server].send(
      make_request(Direction::kRead, {extent.offset, extent.length}, group_.size_for_each()),
      cluster_.events.now(), within_timeout(server, on_reply));
}

void MultiSourceClient::open(SourceId source) {
  const NodeId node = state_->known[source].node;
  if (node >= cluster_.servers.size()) {
    RedirectorTree::OpenRequest request{file_, &placement_, {}, state_->known[source].busy};
    for (SourceId other = 0; other < state_->known.size(); ++other) {
      if (other == source || !state_->balancer.discovery().is_tried(other)) continue;
      request.tried.push_back(state_->known[other].node);
    }
    tree_->ask(node, std::move(request), [this, source](const RedirectorTree::Referral& referral) {
      if (state_) on_referred(source, referral);
    });
    return;
  }
  cluster_.servers[node].call(
      cluster_.setup.metadata.open, within_timeout(node, [this, source, node](bool succeeded) {
        const Time now = cluster_.events.now();
        if (!succeeded) {
          state_->balancer.open_failed(source, client::FailureKind::kTransient, now);
          return;
        }
        state_->is_open = true;
        state_->balancer.opened(source, std::make_shared<client::QualityRecord>(), now);
        if (!std::exchange(state_->known[source].was_opened, true)) ++cluster_.open_files[node];
        on_opened_(node);
      }));
}

void MultiSourceClient::on_referred(SourceId source, const RedirectorTree::Referral& referral) {
  const Time now = cluster_.events.now();
  if (!referral.next) {
    state_->balancer.open_failed(source, client::FailureKind::kNotFound, now);
  } else if (const SourceId target = source_of(*referral.next);
             state_->balancer.referred(source, target, now)) {
    state_->known[target].busy = referral.busy;
    open(target);
  }
  advance();
}

}  // namespace nrs::sim
