#pragma once

#include "server/src/cluster/pool.hpp"
#include "tools/sim/cluster_model.hpp"

namespace nrs::sim {

/// The servers are numbered from 0, and the redirectors after them.
using NodeId = std::size_t;

/// The servers that hold one file.
struct ReplicaPlacement {
  /// None stands for all.
  std::optional<unsigned> replicas;
  std::size_t servers = 0;
  unsigned seed = 0;

  [[nodiscard]] bool is_everywhere() const { return replicas.value_or(servers) == servers; }
  [[nodiscard]] std::vector<NodeId> holders_of(std::uint64_t file) const;
};

/// A manager, and supervisors if the servers are too many for it. Each runs the real Pool.
class RedirectorTree : io::NonMovable {
 public:
  struct OpenRequest {
    std::uint64_t file = 0;
    const ReplicaPlacement* placement = nullptr;
    std::vector<NodeId> tried;
    std::vector<NodeId> busy;
    Duration waited{};
  };

  struct Referral {
    /// Nothing if the file was not found.
    std::optional<NodeId> next;
    /// To pass on.
    std::vector<NodeId> busy;
  };

  using Done = std::function<void(const Referral&)>;

  explicit RedirectorTree(ClusterModel& cluster);

  [[nodiscard]] NodeId top() const { return cluster_.servers.size(); }
  void ask(NodeId redirector, OpenRequest request, Done done);

 private:
  struct PendingOpen {
    OpenRequest request;
    server::RouteQuery query;
    Done done;
    VirtualTimer timer{};
  };
  using PendingOpens = std::vector<std::shared_ptr<PendingOpen>>;

  struct RedirectorModel {
    explicit RedirectorModel(const server::RedirectorOptions& options) : pool(options, Time()) {}

    server::Pool pool;
    std::array<NodeId, server::kSlots> members{};
    std::unordered_map<std::uint64_t, PendingOpens> held;  // by file
  };

  /// A node, as its manager sees it.
  struct MemberState {
    NodeId manager = 0;
    std::optional<server::Slot> slot{};
    Time last_heard{};
  };

  RedirectorModel& redirector(NodeId id) { return redirectors_[id - top()]; }
  void join(NodeId node);
  void leave(NodeId node);
  void on_members_changed(NodeId manager);
  void report();
  void report_server(NodeId id);
  unsigned load_of(NodeId server);
  void decide(NodeId at, const std::shared_ptr<PendingOpen>& open);
  void respond(NodeId at, const std::shared_ptr<PendingOpen>& open,
               const server::RouteDecision& verdict);
  void query_members(NodeId at, server::Slots asked, const OpenRequest& request);
  void report_have(NodeId holder, std::uint64_t file);

  ClusterModel& cluster_;
  Duration latency_;
  std::deque<RedirectorModel> redirectors_;
  std::vector<MemberState> members_;       // by node
  std::vector<server::LoadMeter> meters_;  // by server
};

}  // namespace nrs::sim
