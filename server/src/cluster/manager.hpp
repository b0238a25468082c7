#pragma once

#include <set>

#include "io/src/blocking_pool.hpp"
#include "server/src/base/acceptor.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/subnet.hpp"
#include "server/src/cluster/pending_lookups.hpp"
#include "server/src/cluster/subscriptions.hpp"

namespace nrs::server {

/// The side of a redirector that faces its members: it lets them in, hears their reports, and
/// notices when they fall silent.
class Manager : io::NonMovable {
 public:
  /// With those that have not logged in.
  static constexpr std::size_t kMaxLinks = 1024;

  /// Who may subscribe.
  struct Limits {
    std::vector<Subnet> networks;
    std::size_t max_members = kSlots;
  };

  /// `address` is where clients reach this redirector. Its own managers hear through `managers`
  /// what bears on them.
  Manager(io::Loop& loop, io::BufferPool& buffers, PendingLookups& lookups, Subscriptions& managers,
          io::Endpoint address);

  void configure(Limits limits) { limits_ = std::move(limits); }
  void start() { tick(); }
  /// `counted` is held until the link has ended.
  io::Detached run_link(io::UniqueFd socket, ConnectionSlot counted);
  /// Closes all links.
  void stop();

 private:
  struct LinkState {
    std::uint16_t cms_port = 0;
    unsigned unanswered = 0;
  };

  Result<Slot> admit(ClusterLink& link, const std::string& host, const std::string& host_name,
                     const cms::Message& hello);
  Result<> make_room(ClusterLink& link, const Member& joining);
  cms::Message referral();
  void dismiss(Slot slot, const std::string& why);
  Result<> handle(Slot slot, const cms::Message& message);
  Result<> on_path(Slot slot, const cms::Message& message);
  void on_members_changed();
  void tick();

  io::Loop& loop_;
  io::BufferPool& buffers_;
  PendingLookups& lookups_;
  Pool& pool_;
  Subscriptions& managers_;
  io::Endpoint address_;
  Limits limits_;

  std::set<ClusterLink*> links_;  // with those that have not logged in
  std::array<LinkState, kSlots> link_states_{};
  std::size_t referrals_ = 0;
  io::Timer tick_{[this] { tick(); }};
  bool is_stopping_ = false;
  io::BlockingPool resolvers_{kLoginThreads};
};

}  // namespace nrs::server
