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
    /// The device whose queue is the cause, if it is making progress. Its light users stay.
    const Device* overloaded_device = nullptr;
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

  /// A quick test, for every open and read. While it holds, ask send_back().
  [[nodiscard]] bool sends_back() const { return sends_back_.load(std::memory_order_relaxed); }

  /// Nothing if the client is to be served here after all.
  std::optional<Redirect> send_back(const Identity& client, FairBy fair_by, bool makes_replica) {
    const State now = state();
    if (!now.redirector) return std::nullopt;
    // A replica relieves a server that is overloaded, but one that drains is to be left alone.
    if (!now.is_draining && (makes_replica || is_light(now.overloaded_device, client, fair_by)))
      return std::nullopt;
    ++sent_back_;
    return Redirect{*now.redirector, query_};
  }
  [[nodiscard]] std::uint64_t sent_back() const { return sent_back_; }

 private:
  bool is_light(const Device* device, const Identity& client, FairBy fair_by) const {
    return device != nullptr && fair_by != FairBy::kNone &&
           device->is_light(users_.find(UserName::of(client, fair_by))->tenant);
  }

  const std::string query_;
  UserTable& users_;
  mutable std::mutex mutex_;
  State state_;
  std::atomic<bool> sends_back_ = false;
  std::atomic<std::uint64_t> sent_back_ = 0;
};

}  // namespace nrs::server
