#pragma once

#include "client/src/logic/balancer.hpp"
#include "tools/sim/redirector_tree.hpp"

namespace nrs::sim {

/// Our multi-source client: the real Balancer, with modelled connections.
class SourceClient final : public Client {
 public:
  /// Without a `tree`, the file's replicas are listed. `on_opened` gets each server that opens it.
  SourceClient(Site& site, Tree* tree, const Dataset& dataset, const Identity& identity,
               std::function<void(NodeId)> on_opened);

  void begin(Direction direction, std::function<void()> on_finished) override;
  void settle() override;

 private:
  struct Known {
    NodeId node;
    std::vector<NodeId> busy{};  // what to tell it, if it is a redirector
    bool was_opened = false;
  };

  /// It exists from the open to the last read, so that those yet to start take little memory.
  struct Session {
    Session(const client::Rules& rules, std::uint32_t seed) : balancer(rules, 30min, seed) {}

    client::Balancer balancer;
    std::vector<Known> known;  // by source
    std::map<client::ReadId, std::pair<Time, std::uint64_t>> reads;
    bool is_open = false;
    Alarm alarm;
  };

  client::SourceId source_of(NodeId node);
  void advance();
  bool submit_more();
  void start(const client::Balancer::Start& start);
  void open(client::SourceId source);
  void on_referred(client::SourceId source, const Tree::Answer& answer);
  Server::Done within_timeout(NodeId server, Server::Done done);
  void watch(NodeId server, const std::shared_ptr<Server::Done>& pending);

  Site& site_;
  Tree* tree_;
  const Dataset& dataset_;
  const Group& group_;
  Identity identity_;
  std::uint64_t file_;
  std::function<void(NodeId)> on_opened_;
  Nic nic_;
  Cursor cursor_;
  std::function<void()> on_finished_;
  std::unique_ptr<Session> session_;
};

}  // namespace nrs::sim
