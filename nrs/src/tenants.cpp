#include "nrs/src/tenants.hpp"

#include <stdexcept>

#include <fmt/core.h>

namespace nrs {

void Tenants::configure(std::uint64_t tenant, const TenantConfig& config) {
  if (config.weight == 0 || config.weight > TenantConfig::kMaxWeight) {
    throw std::invalid_argument(
        fmt::format("a tenant needs a weight from 1 to {}", TenantConfig::kMaxWeight));
  }
  const Throttle throttle(config.limit);
  const bool is_limited = config.limit != RateLimit();
  TenantAccount& account = accounts_.use(tenant);
  account.weight = static_cast<std::uint16_t>(config.weight);
  account.throttle = is_limited ? std::optional(throttle) : std::nullopt;
  if (!account.is_active() && !account.has_config()) accounts_.set_idle(account);
}

bool Tenants::book(Request& request, Throttle& throttle, Time now) {
  const Time due = throttle.reserve(request.length, 1, now);
  if (due <= now) return true;
  delayed_.insert(request.emplace_state<Delay>(request, due));
  request.is_delayed_ = true;
  ++delayed_count_;
  return false;
}

void Tenants::release(Request& request) {
  delayed_.erase(delayed_.iterator_to(request.state<Delay>()));
  request.is_delayed_ = false;
  --delayed_count_;
}

Request& Tenants::take_due() {
  Request& request = delayed_.begin()->request;
  release(request);
  return request;
}

void Tenants::count_cancellation(Request& request) {
  TenantAccount& account = *request.account_;
  if (request.is_delayed_) {
    release(request);
    if (account.throttle) account.throttle->refund(request.length, 1);
  }
  --account.stats.queued;
  note_if_inactive(account);
}

TenantStats Tenants::stats(std::uint64_t tenant) const {
  const TenantAccount* account = accounts_.entries().find(tenant);
  return account != nullptr ? account->stats : TenantStats{.tenant = tenant};
}

std::vector<TenantStats> Tenants::stats() const {
  std::vector<TenantStats> all;
  accounts_.entries().for_each([&](const TenantAccount& each) { all.push_back(each.stats); });
  return all;
}

}  // namespace nrs
