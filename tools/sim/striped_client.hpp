#pragma once

#include "tools/sim/cluster_model.hpp"

namespace nrs::sim {

/// A client that knows where the stripes of its file are, and keeps `depth` requests in flight to
/// each of those servers. It sends a request again when that times out.
class StripedClient final : public ClientModel {
 public:
  /// Then the request fails.
  static constexpr unsigned kMaxResends = 10;
  /// As with our client, early replies put a timeout off for this long at most.
  static constexpr Duration kLongestWait = 30min;

  StripedClient(ClusterModel& cluster, const ClientId& id);
  void begin(Direction direction, std::function<void()> on_finished) override;
  void record_unfinished() override;

 private:
  struct Call {
    ClientRequest params;
    std::size_t stripe = 0;
    Time issued;
    Time due = Time::max();  // while it is in flight
    unsigned extensions = 0;
    unsigned resends = 0;
    bool has_timed_out = false;
    bool is_lost = false;
    std::uint32_t use = 0;  // tells the reply to a call that has failed from that to the next
  };

  [[nodiscard]] ServerModel& server_of(std::size_t stripe) const;
  void issue();
  void send(std::uint32_t slot);
  void on_reply(std::uint32_t slot, bool succeeded);
  void arm_timeout(Time due);
  void on_overdue(std::uint32_t slot);
  void count_outcome(const Call& call);
  void end_call(std::uint32_t slot);

  Direction direction_ = Direction::kRead;

  ByteRange rest_;  // of the block that is being sent, in the file
  Time next_departure_;
  std::vector<Call> calls_;
  std::vector<std::uint32_t> free_slots_;
  std::vector<unsigned> in_flight_;  // by stripe
  VirtualTimer timer_;
};

}  // namespace nrs::sim
