#pragma once

#include "client/src/logic/balancer.hpp"
#include "tools/sim/redirector_tree.hpp"

namespace nrs::sim {

/// Our multi-source client: the real Balancer, with modelled connections.
class MultiSourceClient final : public ClientModel {
 public:
  /// Without a `tree`, the file's replicas are listed. `on_opened` gets each server that opens it.
  MultiSourceClient(ClusterModel& cluster, RedirectorTree* tree, const ReplicaPlacement& placement,
                    const ClientId& id, std::function<void(NodeId)> on_opened);

  void begin(Direction direction, std::function<void()> on_finished) override;
  void record_unfinished() override;

 private:
  struct KnownSource {
    NodeId node;
    std::vector<NodeId> busy{};  // what to tell it, if it is a redirector
    bool was_opened = false;
  };

  /// It exists from the open to the last read, so that those yet to start take little memory.
  struct FileState {
    FileState(const client::BalancerConfig& config, std::uint32_t seed)
        : balancer(config, 30min, seed) {}

    client::Balancer balancer;
    std::vector<KnownSource> known;  // by source
    std::map<client::ReadId, std::pair<Time, std::uint64_t>> reads;
    bool is_open = false;
    VirtualTimer timer;
  };

  client::SourceId source_of(NodeId node);
  void advance();
  bool submit_more();
  void start(const client::Balancer::Start& start);
  void open(client::SourceId source);
  void on_referred(client::SourceId source, const RedirectorTree::Referral& referral);
  ServerModel::Done within_timeout(NodeId server, ServerModel::Done done);
  void arm_timeout(NodeId server, const std::shared_ptr<ServerModel::Done>& pending);

  RedirectorTree* tree_;
  const ReplicaPlacement& placement_;
  std::function<void(NodeId)> on_opened_;
  std::unique_ptr<FileState> state_;
};

}  // namespace nrs::sim
