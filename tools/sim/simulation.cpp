#include "tools/sim/simulation.hpp"

#include "tools/sim/multi_source_client.hpp"
#include "tools/sim/striped_client.hpp"

namespace nrs::sim {
namespace {

constexpr std::size_t kMaxSamples = 512;
constexpr std::uint64_t kEventsBetweenProgress = 1 << 14;

class Simulation : io::NonMovable {
 public:
  explicit Simulation(const RunSetup& setup) : setup_(setup), cluster_(setup) {
    if (setup.pool) tree_.emplace(cluster_);
    std::vector<FaultSetup> faults = setup.faults;
    std::ranges::stable_sort(faults, {}, &FaultSetup::at);
    for (const FaultSetup& fault : faults) schedule(fault);
    for (const GroupSetup& group : setup.groups) add_group(group);
    for (ClientGroup& members : groups_) begin_phase(members);
    cluster_.events.after(setup.ramp, [this] { seeks_in_ramp_ = seeks(); });
    sample();
  }

  RunStats run(const std::function<void(const RunProgress&)>& on_progress) {
    const Time end = Time() + setup_.duration.value_or(kLongestRun);
    for (std::uint64_t count = 1; finished_ < clients_ && cluster_.events.step(end); ++count) {
      if (on_progress && count % kEventsBetweenProgress == 0) {
        on_progress({cluster_.events.elapsed(), finished_, clients_});
      }
    }
    RunStats& stats = cluster_.stats;
    stats.elapsed = cluster_.events.elapsed();
    for (ClientGroup& members : groups_) {
      for (const auto& client : members.clients) client->record_unfinished();
      if (members.running > 0) count_phase(members);
      if (!setup_.duration) stats.groups[members.index].unfinished = members.running;
    }
    for (const std::size_t i : {0U, 1U}) stats.seeks[i] = seeks()[i] - seeks_in_ramp_[i];
    for (std::size_t i = 0; i < cluster_.servers.size(); ++i) {
      stats.servers[i].requests = cluster_.servers[i].requests();
      stats.longest_queue = std::max(stats.longest_queue, cluster_.servers[i].longest_queue());
    }
    return std::move(stats);
  }

 private:
  /// The clients of one group, which go through their phases in step.
  struct ClientGroup {
    std::size_t index;
    const GroupSetup& group;
    ReplicaPlacement placement;
    std::vector<std::unique_ptr<ClientModel>> clients{};
    std::size_t phase = 0;
    Time phase_began{};
    std::size_t running = 0;
  };

  void add_group(const GroupSetup& group) {
    ClientGroup& members = groups_.emplace_back(
        groups_.size(), group,
        ReplicaPlacement{group.replicas, cluster_.servers.size(), setup_.seed});
    for (std::size_t i = 0; i < group.count; ++i) {
      const ClientId id{members.index, i, clients_++};
      if (group.kind == GroupSetup::Kind::kStriped) {
        members.clients.push_back(std::make_unique<StripedClient>(cluster_, id));
      } else {
        members.clients.push_back(std::make_unique<MultiSourceClient>(
            cluster_, tree_ ? &*tree_ : nullptr, members.placement, id,
            [this](NodeId server) { count_open(server); }));
      }
    }
  }

  // Striped clients open at one metadata server, in turn, and start together as IOR's do.
  Time open_all(const ClientGroup& members) {
    if (members.group.kind != GroupSetup::Kind::kStriped) return cluster_.events.now();
    const bool creates = members.phase == 0 && members.group.phases[0] == Direction::kWrite;
    const unsigned files = members.group.shares_file ? 1 : members.group.count;
    const unsigned created = creates ? files : 0;
    const std::chrono::duration<double> work =
        1.0 * created * setup_.metadata.create +
        1.0 * (members.group.count - created) * setup_.metadata.open;
    metadata_free_at_ =
        std::max(metadata_free_at_, cluster_.events.now()) +
        std::chrono::round<Duration>(std::min<std::chrono::duration<double>>(work, kLongestRun));
    return metadata_free_at_ + 2 * setup_.servers.latency;
  }

  void begin_phase(ClientGroup& members) {
    const GroupSetup& group = members.group;
    members.phase_began = cluster_.events.now();
    members.running = group.count;
    const auto direction = static_cast<std::size_t>(group.phases[members.phase]);
    if (in_phase_[direction]++ == 0) busy_since_[direction] = members.phase_began;
    const Time opened = open_all(members);
    for (std::size_t i = 0; i < group.count; ++i) {
      const auto set = static_cast<std::int64_t>(i * group.sets / group.count);
      cluster_.events.at(opened + set * group.set_gap, [this, &members, i] {
        members.clients[i]->begin(members.group.phases[members.phase],
                                  [this, &members] { on_finished(members); });
      });
    }
  }

  void on_finished(ClientGroup& members) {
    const bool is_last_phase = members.phase + 1 == members.group.phases.size();
    if (is_last_phase) ++finished_;
    if (--members.running > 0) return;
    count_phase(members);
    if (is_last_phase) return;
    ++members.phase;
    begin_phase(members);
  }

  void count_phase(const ClientGroup& members) {
    const auto direction = static_cast<std::size_t>(members.group.phases[members.phase]);
    const auto measured_since = [this](Time began) {
      return std::max<Duration>(cluster_.events.now() - std::max(began, Time() + setup_.ramp), 0s);
    };
    cluster_.stats.groups[members.index].traffic[direction].busy +=
        measured_since(members.phase_began);
    if (--in_phase_[direction] == 0) {
      cluster_.stats.busy[direction] += measured_since(busy_since_[direction]);
    }
  }

  void count_open(NodeId server) {
    ++cluster_.stats.servers[server].opens;
    latest_opens_.push_back(server);
    if (latest_opens_.size() > RunStats::kBurst) latest_opens_.pop_front();
    const auto in_burst = static_cast<std::uint64_t>(std::ranges::count(latest_opens_, server));
    cluster_.stats.most_opens_in_burst = std::max(cluster_.stats.most_opens_in_burst, in_burst);
  }

  void schedule(const FaultSetup& fault) {
    ServerModel& server = cluster_.servers[fault.server];
    if (fault.kind == FaultSetup::Kind::kSlow) {
      server.slow_down(
          {Time() + fault.at, fault.until ? Time() + *fault.until : kEndOfTime, fault.nic});
      return;
    }
    const auto state = fault.kind == FaultSetup::Kind::kKill ? ServerModel::State::kDead
                                                             : ServerModel::State::kFrozen;
    cluster_.events.after(fault.at, [&server, state] { server.set_state(state); });
    if (fault.until) {
      cluster_.events.after(*fault.until, [&server] { server.set_state(ServerModel::State::kUp); });
    }
  }

  // When the samples run out, every other one goes and the step doubles.
  void sample() {
    std::uint64_t queued = 0;
    for (const ServerModel& server : cluster_.servers) queued += server.queued();
    std::vector<report::Point>& points = cluster_.stats.queue_lengths;
    points.push_back({std::chrono::duration<double>(cluster_.events.elapsed()).count(),
                      static_cast<double>(queued)});
    if (points.size() > kMaxSamples) {
      for (std::size_t i = 0; i <= kMaxSamples / 2; ++i) points[i] = points[2 * i];
      points.resize(kMaxSamples / 2 + 1);
      sample_step_ *= 2;
    }
    cluster_.events.after(sample_step_, [this] { sample(); });
  }

  [[nodiscard]] DiskModel::Seeks seeks() const {
    DiskModel::Seeks all{};
    for (const ServerModel& server : cluster_.servers) {
      for (const std::size_t i : {0U, 1U}) all[i] += server.seeks()[i];
    }
    return all;
  }

  const RunSetup& setup_;
  ClusterModel cluster_;
  std::optional<RedirectorTree> tree_;
  std::deque<ClientGroup> groups_;
  std::size_t clients_ = 0;
  std::size_t finished_ = 0;
  Time metadata_free_at_;
  std::array<std::size_t, 2> in_phase_{};  // the groups, by Direction
  std::array<Time, 2> busy_since_{};
  DiskModel::Seeks seeks_in_ramp_{};
  std::deque<NodeId> latest_opens_;
  Duration sample_step_ = 1ms;
};

}  // namespace

RunStats simulate(const RunSetup& setup,
                  const std::function<void(const RunProgress&)>& on_progress) {
  return Simulation(setup).run(on_progress);
}

}  // namespace nrs::sim
