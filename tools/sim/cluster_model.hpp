#pragma once

#include <random>

#include "tools/sim/run_stats.hpp"
#include "tools/sim/server_model.hpp"

namespace nrs::sim {

/// The servers of one run, with its clock, random numbers and statistics.
struct ClusterModel : io::NonMovable {
  explicit ClusterModel(const RunSetup& its_setup) : setup(its_setup), random(its_setup.seed) {
    while (servers.size() < setup.servers.count) servers.emplace_back(setup, events);
    stats.groups.resize(setup.groups.size());
    stats.servers.resize(servers.size());
    open_files.resize(servers.size());
  }

  [[nodiscard]] bool is_measuring() const { return events.elapsed() >= setup.ramp; }

  /// A request of a client has succeeded.
  void count(std::size_t group, Direction direction, std::uint64_t bytes, Time issued) {
    GroupStats& own = stats.groups[group];
    own.timeline.add(events.elapsed(), bytes);
    if (setup.servers.policy.name == "timeslice") {
      own.bytes_by_epoch[events.elapsed() / setup.servers.policy.epoch] += bytes;
    }
    if (!is_measuring()) return;
    own.traffic[static_cast<std::size_t>(direction)].bytes += bytes;
    own.latency_ns.add(static_cast<std::uint64_t>((events.now() - issued).count()));
  }

  /// A request is still unanswered at the end. Only the longest wait can be told from that.
  void count_waiting(std::size_t group, Time issued) {
    Duration& longest = stats.groups[group].longest_unanswered;
    longest = std::max(longest, events.now() - issued);
  }

  const RunSetup& setup;
  EventQueue events;
  std::deque<ServerModel> servers;
  std::vector<unsigned> open_files;  ///< by server
  std::mt19937_64 random;
  RunStats stats;
};

/// Gives the ranges that one client goes through in a phase.
class OffsetGenerator {
 public:
  OffsetGenerator(const GroupSetup& group, bool repeats) : group_(group), repeats_(repeats) {}

  [[nodiscard]] bool has_more() const {
    return group_.size_for_each() > 0 && (repeats_ || done_ < group_.size_for_each());
  }

  /// Within the client's own part of the file.
  ByteRange next(std::mt19937_64& random) {
    const std::uint64_t size = group_.size_for_each();
    const std::uint64_t in_order = done_ % size;
    const std::uint64_t length = std::min(group_.block, size - in_order);
    done_ += length;
    if (!group_.is_random) return {in_order, length};
    return {random() % std::max<std::uint64_t>(size / group_.block, 1) * group_.block, length};
  }

  void rewind() { done_ = 0; }

 private:
  const GroupSetup& group_;
  bool repeats_;
  std::uint64_t done_ = 0;
};

/// Which client this is.
struct ClientId {
  std::size_t group = 0;
  std::size_t in_group = 0;
  std::size_t in_run = 0;
};

/// One process that reads or writes.
class ClientModel : io::NonMovable {
 public:
  virtual ~ClientModel() = default;
  /// Goes through its file, and then calls `on_finished`.
  virtual void begin(Direction direction, std::function<void()> on_finished) = 0;
  /// The run is over: what is still under way counts too.
  virtual void record_unfinished() = 0;

 protected:
  ClientModel(ClusterModel& cluster, const ClientId& id) : cluster_(cluster), id_(id) {}

  ClientRequest make_request(Direction direction, ByteRange range, std::uint64_t object_size) {
    return {direction,       file_,
            range.address,   static_cast<std::uint32_t>(range.length),
            object_size,     static_cast<std::uint16_t>(id_.group),
            group_.deadline, id_.in_run,
            &nic_,           group_.tenant};
  }

  ClusterModel& cluster_;
  ClientId id_;
  const GroupSetup& group_ = cluster_.setup.groups[id_.group];
  std::uint64_t file_ =
      id_.in_run - id_.in_group +
      id_.in_group % (group_.shares_file ? 1 : group_.files.value_or(group_.count));
  Nic nic_{group_.nic};
  OffsetGenerator offsets_{group_, cluster_.setup.duration.has_value()};
  std::function<void()> on_finished_;
};

}  // namespace nrs::sim
