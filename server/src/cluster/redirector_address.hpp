#pragma once

#include <fmt/core.h>

#include "io/src/endpoint.hpp"
#include "server/src/base/pool_keys.hpp"
#include "server/src/disk/device.hpp"

namespace nrs::server {

/// Where a member's clients reach its redirector, and whom the member sends back there because it
/// is draining or overloaded. Any thread may call.
class RedirectorAddress : io::NonMovable {
 public:
  struct State {
    /// Nothing while no manager is there to take a client.
    std::optional<io::Endpoint> redirector;
    bool is_draining = false;
    bool is_overloaded = false;
    /// Those whose queues are the cause, unless one has hung. A user who is light on all stays.
    std::vector<const Device*> overloaded_devices{};
  };

  struct Redirect {
    io::Endpoint redirector;
    std::string query;
  };

  /// `own` is where clients reach this member.
  RedirectorAddress(const io::Endpoint& own, UserTable& users)
      : query_(fmt::format("{}={}", kBusyKey, own.to_string())), users_(users) {}

  void set(const State& state) {
    const std::lock_guard lock(mutex_);
    state_ = state;
    sends_back_ = state.redirector && (state.is_draining || state.is_overloaded);
  }
  [[nodiscard]] State state() const {
    const std::lock_guard lock(mutex_);
    return state_;
  }

  /// A quick test of whether send_back() could give anything.
  [[nodiscard]] bool sends_back() const { return sends_back_.load(std::memory_order_relaxed); }

  /// Nothing if the client is to be served here after all.
  std::optional<Redirect> send_back(const Identity& client, FairBy fair_by, bool makes_replica) {
    if (!sends_back()) return std::nullopt;
    const State now = state();
    if (!now.redirector) return std::nullopt;
    // A replica relieves a server that is overloaded, but one that drains is to be left alone.
    if (!now.is_draining && (makes_replica || is_light(now.overloaded_devices, client, fair_by))) {
      return std::nullopt;
    }
    ++sent_back_;
    return Redirect{*now.redirector, query_};
  }
  [[nodiscard]] std::uint64_t sent_back() const { return sent_back_; }

 private:
  bool is_light(const std::vector<const Device*>& devices, const Identity& client,
                FairBy fair_by) const {
    if (devices.empty() || fair_by == FairBy::kNone) return false;
    const std::uint64_t tenant = users_.find(UserName::of(client, fair_by))->tenant;
    return std::ranges::all_of(devices, [&](const Device* each) { return each->is_light(tenant); });
  }

  const std::string query_;
  UserTable& users_;
  mutable std::mutex mutex_;
  State state_;
  std::atomic<bool> sends_back_ = false;
  std::atomic<std::uint64_t> sent_back_ = 0;
};

}  // namespace nrs::server
