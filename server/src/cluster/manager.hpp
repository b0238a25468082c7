#pragma once

#include <set>

#include "io/src/blocking_pool.hpp"
#include "server/src/access/identity.hpp"
#include "server/src/cluster/subscription.hpp"
#include "server/src/cluster/switchboard.hpp"
#include "server/src/limits.hpp"

namespace nrs::server {

/// The side of a redirector that faces its members: it lets them in, hears their reports, and
/// notices when they fall silent.
class Manager : io::Pinned {
 public:
  /// Who may subscribe.
  struct Admission {
    std::vector<Network> networks;
    std::size_t max_members = kSlots;
  };

  /// `address` is where clients reach this redirector. Its own managers hear through `above` what
  /// bears on them.
  Manager(io::Loop& loop, io::BufferPool& buffers, Switchboard& board, Subscriptions& above,
          io::Endpoint address);

  void configure(Admission admission) { admission_ = std::move(admission); }
  void start() { tick(); }
  io::Detached attend(io::UniqueFd socket);
  /// `on_stopped` runs when all links have ended.
  void stop(std::function<void()> on_stopped);

 private:
  struct Seat {
    std::uint16_t cms_port = 0;
    unsigned unanswered = 0;
  };

  Result<Slot> admit(ClusterLink& link, const std::string& host, const std::string& host_name,
                     const cms::Message& hello);
  Result<> make_room(ClusterLink& link, const Member& newcomer);
  cms::Message referral();
  void dismiss(Slot slot, const std::string& why);
  Result<> handle(Slot slot, const cms::Message& message);
  Result<> on_path(Slot slot, const cms::Message& message);
  void on_members_changed();
  void tick();

  io::Loop& loop_;
  io::BufferPool& buffers_;
  Switchboard& board_;
  Pool& pool_;
  Subscriptions& above_;
  io::Endpoint address_;
  Admission admission_;

  std::set<ClusterLink*> links_;  // with those that have not logged in
  std::array<Seat, kSlots> seats_{};
  std::size_t referrals_ = 0;
  io::Timer tick_{[this] { tick(); }};
  std::function<void()> on_stopped_;
  io::BlockingPool resolvers_{kLoginThreads};
};

}  // namespace nrs::server
