#include "tools/sim/simulation.hpp"

#include "tools/sim/multi_source_client.hpp"
#include "tools/sim/striped_client.hpp"

namespace nrs::sim {
namespace {

constexpr std::size_t kMaxSamples = 512;
constexpr std::uint64_t kEventsBetweenProgress = 1 << 14;

class Simulation : io::Pinned {
 public:
  explicit Simulation(const Setup& setup) : setup_(setup), site_(setup) {
    if (setup.pool) tree_.emplace(site_);
    std::vector<Fault> faults = setup.faults;
    std::ranges::stable_sort(faults, {}, &Fault::at);
    for (const Fault& fault : faults) schedule(fault);
    for (const Group& group : setup.groups) add_crowd(group);
    for (Crowd& crowd : crowds_) begin_phase(crowd);
    site_.events.after(setup.ramp, [this] { seeks_in_ramp_ = seeks(); });
    sample();
  }

  Tally run(const std::function<void(const Progress&)>& on_progress) {
    const Time end = Time() + setup_.duration.value_or(kLongestRun);
    for (std::uint64_t count = 1; finished_ < clients_ && site_.events.step(end); ++count) {
      if (on_progress && count % kEventsBetweenProgress == 0) {
        on_progress({site_.events.elapsed(), finished_, clients_});
      }
    }
    Tally& tally = site_.tally;
    tally.elapsed = site_.events.elapsed();
    for (Crowd& crowd : crowds_) {
      for (const auto& client : crowd.clients) client->settle();
      if (crowd.running > 0) count_phase(crowd);
      if (!setup_.duration) tally.groups[crowd.index].unfinished = crowd.running;
    }
    for (const std::size_t i : {0U, 1U}) tally.seeks[i] = seeks()[i] - seeks_in_ramp_[i];
    for (std::size_t i = 0; i < site_.servers.size(); ++i) {
      tally.servers[i].requests = site_.servers[i].requests();
      tally.longest_queue = std::max(tally.longest_queue, site_.servers[i].longest_queue());
    }
    return std::move(tally);
  }

 private:
  /// The clients of one group, which go through their phases in step.
  struct Crowd {
    std::size_t index;
    const Group& group;
    Dataset dataset;
    std::vector<std::unique_ptr<Client>> clients{};
    std::size_t phase = 0;
    Time phase_began{};
    std::size_t running = 0;
  };

  void add_crowd(const Group& group) {
    Crowd& crowd = crowds_.emplace_back(crowds_.size(), group,
                                        Dataset{group.replicas, site_.servers.size(), setup_.seed});
    for (std::size_t i = 0; i < group.count; ++i) {
      const Identity identity{crowd.index, i, clients_++};
      if (group.kind == Group::Kind::kStriped) {
        crowd.clients.push_back(std::make_unique<StripedClient>(site_, identity));
      } else {
        crowd.clients.push_back(std::make_unique<SourceClient>(
            site_, tree_ ? &*tree_ : nullptr, crowd.dataset, identity,
            [this](NodeId server) { count_open(server); }));
      }
    }
  }

  // Striped clients open at one metadata server, in turn, and start together as IOR's do.
  Time open_all(const Crowd& crowd) {
    if (crowd.group.kind != Group::Kind::kStriped) return site_.events.now();
    const bool creates = crowd.phase == 0 && crowd.group.phases[0] == Direction::kWrite;
    const unsigned files = crowd.group.shares_file ? 1 : crowd.group.count;
    const unsigned created = creates ? files : 0;
    const std::chrono::duration<double> work =
        1.0 * created * setup_.metadata.create +
        1.0 * (crowd.group.count - created) * setup_.metadata.open;
    metadata_free_at_ =
        std::max(metadata_free_at_, site_.events.now()) +
        std::chrono::round<Duration>(std::min<std::chrono::duration<double>>(work, kLongestRun));
    return metadata_free_at_ + 2 * setup_.servers.latency;
  }

  void begin_phase(Crowd& crowd) {
    const Group& group = crowd.group;
    crowd.phase_began = site_.events.now();
    crowd.running = group.count;
    const auto direction = static_cast<std::size_t>(group.phases[crowd.phase]);
    if (in_phase_[direction]++ == 0) busy_since_[direction] = crowd.phase_began;
    const Time opened = open_all(crowd);
    for (std::size_t i = 0; i < group.count; ++i) {
      const auto set = static_cast<std::int64_t>(i * group.sets / group.count);
      site_.events.at(opened + set * group.set_gap, [this, &crowd, i] {
        crowd.clients[i]->begin(crowd.group.phases[crowd.phase],
                                [this, &crowd] { on_finished(crowd); });
      });
    }
  }

  void on_finished(Crowd& crowd) {
    const bool is_last_phase = crowd.phase + 1 == crowd.group.phases.size();
    if (is_last_phase) ++finished_;
    if (--crowd.running > 0) return;
    count_phase(crowd);
    if (is_last_phase) return;
    ++crowd.phase;
    begin_phase(crowd);
  }

  void count_phase(const Crowd& crowd) {
    const auto direction = static_cast<std::size_t>(crowd.group.phases[crowd.phase]);
    const auto measured_since = [this](Time began) {
      return std::max<Duration>(site_.events.now() - std::max(began, Time() + setup_.ramp), 0s);
    };
    site_.tally.groups[crowd.index].traffic[direction].busy += measured_since(crowd.phase_began);
    if (--in_phase_[direction] == 0) {
      site_.tally.busy[direction] += measured_since(busy_since_[direction]);
    }
  }

  void count_open(NodeId server) {
    ++site_.tally.servers[server].opens;
    latest_opens_.push_back(server);
    if (latest_opens_.size() > Tally::kBurst) latest_opens_.pop_front();
    const auto in_burst = static_cast<std::uint64_t>(std::ranges::count(latest_opens_, server));
    site_.tally.most_opens_in_burst = std::max(site_.tally.most_opens_in_burst, in_burst);
  }

  void schedule(const Fault& fault) {
    Server& victim = site_.servers[fault.server];
    if (fault.kind == Fault::Kind::kSlow) {
      victim.slow_down(
          {Time() + fault.at, fault.until ? Time() + *fault.until : kEndOfTime, fault.nic});
      return;
    }
    const auto state =
        fault.kind == Fault::Kind::kKill ? Server::State::kDead : Server::State::kFrozen;
    site_.events.after(fault.at, [&victim, state] { victim.set_state(state); });
    if (fault.until) {
      site_.events.after(*fault.until, [&victim] { victim.set_state(Server::State::kUp); });
    }
  }

  // When the samples run out, every other one goes and the step doubles.
  void sample() {
    std::uint64_t queued = 0;
    for (const Server& server : site_.servers) queued += server.queued();
    std::vector<report::Point>& points = site_.tally.queue_lengths;
    points.push_back({std::chrono::duration<double>(site_.events.elapsed()).count(),
                      static_cast<double>(queued)});
    if (points.size() > kMaxSamples) {
      for (std::size_t i = 0; i <= kMaxSamples / 2; ++i) points[i] = points[2 * i];
      points.resize(kMaxSamples / 2 + 1);
      sample_step_ *= 2;
    }
    site_.events.after(sample_step_, [this] { sample(); });
  }

  [[nodiscard]] Device::Seeks seeks() const {
    Device::Seeks all{};
    for (const Server& server : site_.servers) {
      for (const std::size_t i : {0U, 1U}) all[i] += server.seeks()[i];
    }
    return all;
  }

  const Setup& setup_;
  Site site_;
  std::optional<Tree> tree_;
  std::deque<Crowd> crowds_;
  std::size_t clients_ = 0;
  std::size_t finished_ = 0;
  Time metadata_free_at_;
  std::array<std::size_t, 2> in_phase_{};  // the groups, by Direction
  std::array<Time, 2> busy_since_{};
  Device::Seeks seeks_in_ramp_{};
  std::deque<NodeId> latest_opens_;
  Duration sample_step_ = 1ms;
};

}  // namespace

Tally simulate(const Setup& setup, const std::function<void(const Progress&)>& on_progress) {
  return Simulation(setup).run(on_progress);
}

}  // namespace nrs::sim
