#pragma once

#include <optional>

#include <nrs/tenant.hpp>

#include "nrs/src/tenant_table.hpp"

namespace nrs {

struct TenantAccount : TenantEntry<TenantAccount> {
  void reset() { stats = {.tenant = key}; }
  [[nodiscard]] bool is_active() const { return stats.queued + stats.in_flight > 0; }
  [[nodiscard]] bool has_config() const { return weight != 1 || throttle; }

  TenantStats stats;
  std::size_t operations = 0;  // in flight; a merge counts as one
  std::uint16_t weight = 1;
  std::optional<Throttle> throttle;
};

/// The configs and stats of a scheduler's tenants, whatever its policy. It also holds the requests
/// that a limit delays.
class Tenants {
 public:
  /// Throws std::invalid_argument.
  void configure(std::uint64_t tenant, const TenantConfig& config);

  /// Counts `request` as queued. Gives false if it is delayed: see next_due().
  bool admit(Request& request, Time now) {
    TenantAccount& account = accounts_.use(request.tenant);
    if (!account.is_active()) ++active_;
    ++account.stats.queued;
    request.account_ = &account;
    request.tenant_weight_ = request.weight > 0 ? request.weight : account.weight;
    return !account.throttle || book(request, *account.throttle, now);
  }

  [[nodiscard]] std::size_t delayed() const { return delayed_count_; }
  [[nodiscard]] Time next_due() const {
    return delayed_count_ == 0 ? Time::max() : delayed_.begin()->due;
  }
  /// Gives up the delayed request that is due first.
  Request& take_due();

  static void count_dispatch(const Request& request, Time now) {
    TenantStats& stats = request.account_->stats;
    --stats.queued;
    ++stats.in_flight;
    ++stats.dispatched;
    stats.bytes += request.length;
    stats.wait_time += now - request.arrival_;
  }

  void count_completion(const Request& request) {
    TenantAccount& account = *request.account_;
    --account.stats.in_flight;
    account.stats.device_time += request.cost_;
    note_if_inactive(account);
  }

  void count_cancellation(Request& request);

  [[nodiscard]] TenantStats stats(std::uint64_t tenant) const;
  [[nodiscard]] std::vector<TenantStats> stats() const;
  [[nodiscard]] std::size_t active() const { return active_; }

 private:
  struct Delay : TreeHook<> {
    Delay(Request& owner, Time until) : request(owner), due(until) {}
    Request& request;
    Time due;
  };

  void release(Request& request);
  bool book(Request& request, Throttle& throttle, Time now);

  void note_if_inactive(TenantAccount& account) {
    if (account.is_active()) return;
    --active_;
    if (!account.has_config()) accounts_.set_idle(account);
  }

  TenantTable<TenantAccount> accounts_;
  std::size_t active_ = 0;
  Tree<Delay, &Delay::due> delayed_;
  std::size_t delayed_count_ = 0;
};

}  // namespace nrs
