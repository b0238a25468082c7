// Which tenant has the device: start-time fair queueing, in slices.
//
// Each tenant has a virtual time: the device time that it has had, over its weight. The waiting
// tenant with the least becomes the *owner*, and keeps the device for a slice. A clock advances as
// the virtual time of a tenant would that got exactly its part. A tenant that returns from idleness
// is put at most one credit behind that clock, and stays ahead of it if it was.
//
// A *light* tenant has too few requests to fill a slice, so it would get far less than its part by
// waiting for one. It may be served within another's slice, whenever it is not ahead of the clock.
#pragma once

#include <algorithm>

#include "nrs/src/policies.hpp"
#include "nrs/src/tenant_table.hpp"

namespace nrs {

/// What FairShare knows of a tenant.
struct Share : TreeHook<> {
  /// It streams until it has made so many seeks in a row.
  static constexpr unsigned kSeeksInARow = 3;

  [[nodiscard]] std::size_t requests() const { return queued + in_flight; }
  [[nodiscard]] bool streams() const { return seeks_in_a_row < kSeeksInARow; }

  double served = 0;  // its virtual time, in nanoseconds
  double rank = 0;    // that time when it began to wait
  double weight = 1;
  std::size_t queued = 0;
  std::size_t in_flight = 0;
  unsigned seeks_in_a_row = kSeeksInARow;
  bool is_light = false;
};

/// `Tenant` derives from Share. One with requests queued is either the owner or waiting.
template <class Tenant>
class FairShare {
 public:
  explicit FairShare(const DeviceModel& device) : device_(device) {}

  [[nodiscard]] Tenant* owner() const { return owner_; }
  [[nodiscard]] Tenant* first_waiting() {
    Share* first = waiting_.empty() ? nullptr : &*waiting_.begin();
    if (!light_.empty() && (first == nullptr || light_.begin()->rank < first->rank)) {
      first = &*light_.begin();
    }
    return static_cast<Tenant*>(first);
  }
  [[nodiscard]] std::size_t active() const { return active_; }
  [[nodiscard]] bool is_contended() const { return active_ > 1; }
  /// Whether it has had `time` more than its part.
  [[nodiscard]] bool is_ahead_by(const Share& tenant, Duration time) const {
    return (tenant.served - clock_) * tenant.weight > count(time);
  }

  /// Before the first request of a tenant that has none.
  void activate(Share& tenant, double weight) {
    tenant.weight = weight;
    total_weight_ += weight;
    ++active_;
  }

  /// Before a request of a tenant that has none queued. Gives whether it has about all the credit.
  bool limit_credit(Share& tenant, Duration credit) const {
    const double most = count(credit) / tenant.weight;
    tenant.served = std::max(tenant.served, clock_ - most);
    return 4 * (clock_ - tenant.served) > 3 * most;
  }

  /// After its last. It must not be the owner.
  void deactivate(Share& tenant) {
    total_weight_ -= tenant.weight;
    --active_;
  }

  void reweigh(Share& tenant, double weight) {
    total_weight_ += weight - std::exchange(tenant.weight, weight);
  }

  void add_request(Tenant& tenant) {
    if (++tenant.queued > 1 || &tenant == owner_) {
      if (tenant.is_light && !has_few_requests(tenant)) end_lightness(tenant);
    } else if (is_contended()) {
      begin_waiting(tenant);
    } else {
      owner_ = &tenant;
    }
  }

  void remove_request(Share& tenant) {
    if (--tenant.queued == 0 && &tenant != owner_) end_waiting(tenant);
  }

  void end_slice() {
    if (owner_->queued > 0) begin_waiting(*owner_);
    owner_ = nullptr;
  }

  /// There is no owner, and `tenant` is waiting.
  void begin_slice(Tenant& tenant) {
    owner_ = &tenant;
    end_waiting(tenant);
    clock_ = std::max(clock_, std::min(tenant.rank, tenant.served));
  }

  /// The light tenant that should be served before `regular`; or null.
  Tenant* light_before(const Share& regular) {
    if (light_.empty()) return nullptr;
    // The slice of another light tenant ends soon enough, and only slices move the clock.
    if (has_few_requests(regular) && (&regular != owner_ || !regular.streams())) return nullptr;
    // A tenant may have been served since it was ranked.
    while (light_.begin()->rank <= clock_) {
      Share& first = *light_.begin();
      if (first.served <= clock_) return static_cast<Tenant*>(&first);
      end_waiting(first);
      begin_waiting(first);
      if (light_.empty()) break;
    }
    return nullptr;
  }

  /// `time` may be negative. What is served within another's slice does not move the clock, or the
  /// clock would run away from the owners.
  void charge(Share& tenant, Duration time, bool is_in_slice) {
    tenant.served += count(time) / tenant.weight;
    if (!is_contended()) {
      clock_ = std::max(clock_, tenant.served);
    } else if (is_in_slice) {
      clock_ += count(time) / total_weight_;
    }
  }

 private:
  static constexpr std::size_t kFewRequests = 4;

  static double count(Duration time) { return static_cast<double>(time.count()); }

  // Random reads need one for each unit of an array. The slices of flash are short anyway.
  [[nodiscard]] bool has_few_requests(const Share& tenant) const {
    return tenant.requests() <= kFewRequests ||
           (!tenant.streams() && tenant.requests() <= device_.profile().parallelism &&
            is_rotating(device_));
  }

  void begin_waiting(Share& tenant) {
    tenant.rank = tenant.served;
    tenant.is_light = has_few_requests(tenant);
    (tenant.is_light ? light_ : waiting_).insert(tenant);
  }

  void end_waiting(Share& tenant) {
    Ranking& ranking = std::exchange(tenant.is_light, false) ? light_ : waiting_;
    ranking.erase(Ranking::s_iterator_to(tenant));
  }

  void end_lightness(Share& tenant) {
    end_waiting(tenant);
    waiting_.insert(tenant);
  }

  using Ranking = Tree<Share, &Share::rank>;

  const DeviceModel& device_;
  Tenant* owner_ = nullptr;
  // Each waiting tenant is in one of these.
  Ranking waiting_;
  Ranking light_;
  double clock_ = 0;
  // Of the tenants that have requests, queued or in flight.
  std::size_t active_ = 0;
  double total_weight_ = 0;
};

}  // namespace nrs
