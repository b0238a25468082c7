#pragma once

#include "tools/sim/cluster_model.hpp"

namespace nrs::sim {

/// A client that knows where the stripes of its file are, and keeps `depth` requests in flight to
/// each of those servers. It sends a request again when that times out.
class StripedClient final : public Client {
 public:
  /// Then the request fails.
  static constexpr unsigned kMaxResends = 10;
  /// As with our client, early replies put a timeout off for this long at most.
  static constexpr Duration kLongestWait = 30min;

  StripedClient(Site& site, const Identity& identity);
  void begin(Direction direction, std::function<void()> on_finished) override;
  void settle() override;

 private:
  struct Call {
    Order order;
    std::size_t stripe = 0;
    Time issued;
    Time due = Time::max();  // while it is in flight
    unsigned extensions = 0;
    unsigned resends = 0;
    bool has_timed_out = false;
    bool is_lost = false;
    std::uint32_t use = 0;  // tells the reply to a call that has failed from that to the next
  };

  [[nodiscard]] Server& server_of(std::size_t stripe) const;
  void issue();
  void send(std::uint32_t slot);
  void on_reply(std::uint32_t slot, bool succeeded);
  void watch(Time due);
  void on_overdue(std::uint32_t slot);
  void count_outcome(const Call& call);
  void end_call(std::uint32_t slot);

  Site& site_;
  const Group& group_;
  Identity identity_;
  std::uint64_t file_;
  Nic nic_;
  Cursor cursor_;
  Direction direction_ = Direction::kRead;
  std::function<void()> on_finished_;

  Span rest_;  // of the block that is being sent, in the file
  Time next_departure_;
  std::vector<Call> calls_;
  std::vector<std::uint32_t> free_slots_;
  std::vector<unsigned> in_flight_;  // by stripe
  Alarm alarm_;
};

}  // namespace nrs::sim
