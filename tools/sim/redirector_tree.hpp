#pragma once

#include "server/src/cluster/pool.hpp"
#include "tools/sim/cluster_model.hpp"

namespace nrs::sim {

/// The servers are numbered from 0, and the redirectors after them.
using NodeId = std::size_t;

/// The servers that hold one file.
struct Dataset {
  /// None stands for all.
  std::optional<unsigned> replicas;
  std::size_t servers = 0;
  unsigned seed = 0;

  [[nodiscard]] bool is_everywhere() const { return replicas.value_or(servers) == servers; }
  [[nodiscard]] std::vector<NodeId> holders_of(std::uint64_t file) const;
};

/// A manager, and supervisors if the servers are too many for it. Each runs the real Pool.
class Tree : io::Pinned {
 public:
  struct Request {
    std::uint64_t file = 0;
    const Dataset* dataset = nullptr;
    std::vector<NodeId> tried;
    std::vector<NodeId> busy;
    Duration waited{};
  };

  struct Answer {
    /// Nothing if the file was not found.
    std::optional<NodeId> next;
    /// To pass on.
    std::vector<NodeId> busy;
  };

  using Done = std::function<void(const Answer&)>;

  explicit Tree(Site& site);

  [[nodiscard]] NodeId top() const { return site_.servers.size(); }
  void ask(NodeId redirector, Request request, Done done);

 private:
  struct Visit {
    Request request;
    server::Query query;
    Done done;
    Alarm alarm{};
  };
  using Visits = std::vector<std::shared_ptr<Visit>>;

  struct Redirector {
    explicit Redirector(const server::RedirectorOptions& options) : pool(options, Time()) {}

    server::Pool pool;
    std::array<NodeId, server::kSlots> members{};
    std::unordered_map<std::uint64_t, Visits> held;  // by file
  };

  /// A node, as its manager sees it.
  struct Seat {
    NodeId manager = 0;
    std::optional<server::Slot> slot{};
    Time last_heard{};
  };

  Redirector& redirector(NodeId id) { return redirectors_[id - top()]; }
  void join(NodeId node);
  void leave(NodeId node);
  void on_members_changed(NodeId manager);
  void report();
  void report_server(NodeId id);
  unsigned load_of(NodeId server);
  void decide(NodeId at, const std::shared_ptr<Visit>& visit);
  void answer(NodeId at, const std::shared_ptr<Visit>& visit, const server::Verdict& verdict);
  void put_question(NodeId at, server::Slots whom, const Request& about);
  void claim(NodeId holder, std::uint64_t file);

  Site& site_;
  Duration latency_;
  std::deque<Redirector> redirectors_;
  std::vector<Seat> seats_;                // by node
  std::vector<server::LoadMeter> meters_;  // by server
};

}  // namespace nrs::sim
