#include <cassert>
#include <stdexcept>

#include <nrs/scheduler.hpp>

#include "nrs/src/class_counters.hpp"
#include "nrs/src/classes.hpp"
#include "nrs/src/learner.hpp"
#include "nrs/src/tenants.hpp"
#include "nrs/src/wait_estimator.hpp"
#include "nrs/src/window.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;
using Stage = Request::Stage;

// A probe gives up if the device has not emptied in this time, and that of a full window.
constexpr Duration kProbeTimeout = 100ms;
// A disk may cross a shorter gap without moving its arm.
constexpr std::uint64_t kNearby = 16 << 20;

}  // namespace

class Scheduler::Core {
 public:
  explicit Core(PolicyRegistry registry) : registry_(std::move(registry)) {}

  void enqueue(Request& request, Time now) {
    assert(request.stage_ == Stage::kIdle);
    request.arrival_ = latest_ = now;
    if (tenants_.admit(request, now)) hand_to_policy(request, now);
    if (request.service_limit > 0s) {
      window_.make_room_for(request.service_limit, now);
      // It cannot wait for a deep window to empty.
      if (learner_ && device_.active_cost() > request.service_limit / 4) learner_->hurry();
    }
    link(request);
    ++counters_.row(request.class_id).queued;
  }

  [[gnu::flatten]] Decision next(Time now) {
    if (queued_ == 0 && probe_ == nullptr) return {};
    window_.advance(latest_ = now);
    if (learner_ && learner_->is_probing() && device_.active() > (probe_ != nullptr ? 1 : 0)) {
      const Time gives_up = completed_at_ + kProbeTimeout + device_.window();
      if (now < gives_up) return {.retry_at = gives_up};
      learner_->skip_probe();
    }
    if (probe_ != nullptr) return release_probe(now);
    while (tenants_.next_due() <= now) policy_->enqueue(tenants_.take_due(), now);
    const Decision decision = has_work() && window_.has_room() ? policy_->next(now) : Decision();
    if (decision.request == nullptr) {
      return {.retry_at =
                  std::min({decision.retry_at, window_.period_ends(), tenants_.next_due()})};
    }

    Request& first = *decision.request;
    alone_ = device_.active() == 0 ? &first : nullptr;
    waits_.count_dispatch(first);
    ++first.account_->operations;
    dispatch(first, /*is_first=*/true, now);
    if (learner_ && first.service_limit == 0s && learner_->wants_probe(first.sought_far_, now)) {
      learner_->begin_probe(device_.active_cost(), now);
      if (alone_ == nullptr) {
        probe_ = &first;
        first.stage_ = Stage::kQueued;
        return {.retry_at = now + kProbeTimeout};
      }
    }
    count_dispatch(first, now);
    if (first.merge_key != 0) merge_onto(first, now);
    return decision;
  }

  [[gnu::flatten]] void complete(Request& first, Time now, Outcome outcome) {
    latest_ = now;
    const bool used_device = outcome == Outcome::kDone || outcome == Outcome::kFailed;
    const Duration work = used_device ? now - std::max(completed_at_, first.dispatched_) : 0s;
    if (used_device) completed_at_ = now;
    // One that has stalled is an accident, unless the device is that slow with all.
    const bool is_stalled = window_.is_stalled(first);
    const bool teaches =
        outcome == Outcome::kDone && (std::exchange(last_was_stalled_, is_stalled) || !is_stalled);
    const bool is_current = first.generation_ == generation_;
    // While one class and one tenant have the device, the clock is more exact than learned costs.
    const bool is_priced = first.own_cost <= 0s;
    const bool is_one_tenant = first.account_->operations-- >= device_.active();
    const bool is_timed = is_current && waits_.count_completion(first) == device_.active() &&
                          is_one_tenant && is_priced && teaches && learner_;

    const Ending ending{now, is_current, teaches, is_timed || !used_device};
    std::uint64_t bytes = first.length;
    end(first, /*is_first=*/true, work, ending);
    for (Request* request = first.merged(); request != nullptr; request = request->merged()) {
      bytes += request->length;
      end(*request, /*is_first=*/false, 0s, ending);
    }
    if (!learner_) return;
    const bool was_alone = std::exchange(alone_, nullptr) == &first;
    if (teaches && is_priced) {
      learn({work, bytes, first.direction, first.is_sync, first.sought_, first.sought_far_,
             was_alone},
            now);
    } else if (was_alone) {
      learner_->skip_probe();
    }
  }

  bool cancel(Request& request) {
    if (request.stage_ != Stage::kQueued) return false;
    if (&request == probe_) {
      take_back_probe();
      policy_->correct_cost(request, -request.cost_);
      policy_->complete(request, latest_);
    } else if (!request.is_delayed_) {
      policy_->cancel(request);
    }
    tenants_.count_cancellation(request);
    unlink(request, Stage::kIdle);
    ClassStats& stats = counters_.row(request.class_id);
    --stats.queued;
    ++stats.cancelled;
    return true;
  }

  void reconfigure(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                   Time now) {
    if (config.fixed_window > Window::kMaxFixed) {
      throw std::invalid_argument("a fixed window can have 4096 requests at most");
    }
    ClassCounters counters = counters_.reopened(config.name, classes_of(config));
    WaitEstimator waits = waits_.reopened(config);
    const Learner learner = learner_.value_or(Learner{});
    const DeviceProfile previous = device_.profile();
    device_.set_profile(profile.value_or(learner.profile()));
    try {
      policy_ = registry_.make(config, device_);
    } catch (...) {
      device_.set_profile(previous);
      throw;
    }

    take_back_probe();
    max_merge_bytes_ = config.max_merge_bytes > 0 ? config.max_merge_bytes : kMaxMergeBytes;
    ++generation_;
    window_.fix(config.fixed_window);
    window_.resize();
    waits_ = std::move(waits);
    learner_ = profile ? std::nullopt : std::optional(learner);
    for (Request* request = oldest_; request != nullptr; request = request->newer_) {
      request->class_id = counters.id_of(counters_.row(request->class_id).name);
      ++counters.row(request->class_id).queued;
      if (!request->is_delayed_) policy_->enqueue(*request, now);
    }
    counters_ = std::move(counters);
  }

 private:
  friend class Scheduler;

  /// What holds for all requests of a merge when it completes.
  struct Ending {
    Time now;
    bool is_current;
    bool teaches;
    bool charges_work;
  };

  // Whether the policy holds a request.
  [[nodiscard]] bool has_work() const { return queued_ > tenants_.delayed(); }

  void hand_to_policy(Request& request, Time now) try {
    policy_->enqueue(request, now);
  } catch (...) {
    tenants_.count_cancellation(request);
    throw;
  }

  void count_dispatch(const Request& request, Time now) {
    counters_.count_dispatch(request, now);
    Tenants::count_dispatch(request, now);
  }

  Decision release_probe(Time now) {
    Request& request = *std::exchange(probe_, nullptr);
    request.stage_ = Stage::kInFlight;
    request.dispatched_ = now;
    count_dispatch(request, now);
    alone_ = device_.active() == 1 ? &request : nullptr;
    return {&request};
  }

  // It is then queued again, but no policy holds it.
  void take_back_probe() {
    if (probe_ == nullptr) return;
    window_.remove(*probe_, /*is_first=*/true);
    waits_.count_completion(*probe_);
    --probe_->account_->operations;
    link(*std::exchange(probe_, nullptr));
  }

  void dispatch(Request& request, bool is_first, Time now) {
    assert(request.stage_ == Stage::kQueued);
    unlink(request, Stage::kInFlight);
    request.generation_ = generation_;
    request.dispatched_ = now;
    const bool seeks = request.sought_ = device_.needs_seek(request);
    const std::uint64_t gap = std::max(request.offset, device_.head_offset_) -
                              std::min(request.offset, device_.head_offset_);
    request.sought_far_ = seeks && (request.object != device_.head_object_ || gap > kNearby);
    const Duration transfer = device_.transfer_cost(request);
    request.cost_ = seeks ? transfer + device_.start_cost(request) : transfer;
    window_.add(request, transfer, is_first);
    device_.head_object_ = request.object;
    device_.head_offset_ = request.is_sync ? UINT64_MAX : request.offset + request.length;
  }

  void merge_onto(Request& first, Time now) {
    Request* last = &first;
    std::size_t bytes = first.length;
    for (std::size_t count = 1; count < kMaxMergeCount && bytes < max_merge_bytes_; ++count) {
      Request* following = has_work() ? policy_->next_merged(*last, now) : nullptr;
      if (following == nullptr) return;
      assert(following->continues(*last));
      dispatch(*following, /*is_first=*/false, now);
      count_dispatch(*following, now);
      ++counters_.row(following->class_id).merged;
      bytes += following->length;
      last = last->newer_ = following;
    }
  }

  void end(Request& request, bool is_first, Duration work, const Ending& ending) {
    assert(request.stage_ == Stage::kInFlight);
    request.stage_ = Stage::kIdle;
    window_.remove(request, is_first);
    const Duration charge = ending.charges_work ? work : request.cost_;
    const Duration excess = charge - std::exchange(request.cost_, charge);
    if (ending.is_current) {
      if (ending.teaches) waits_.estimator(request).record(request.arrival_, ending.now, work);
      settle(request, excess, ending.now);
    }
    tenants_.count_completion(request);
  }

  void settle(Request& request, Duration excess, Time now) {
    ClassStats& stats = counters_.row(request.class_id);
    stats.device_time += request.cost_;
    if (excess != 0s) policy_->correct_cost(request, excess);
    if (request.service_limit > 0s && now - request.arrival_ > request.service_limit) ++stats.late;
    policy_->complete(request, now);
  }

  void learn(const Learner::Completion& completion, Time now) {
    if (!learner_->observe(completion, device_, queued_ > 0, now)) return;
    device_.set_profile(learner_->profile());
    window_.resize();
  }

  void link(Request& request) {
    request.stage_ = Stage::kQueued;
    request.newer_ = nullptr;
    request.older_ = std::exchange(newest_, &request);
    (request.older_ != nullptr ? request.older_->newer_ : oldest_) = &request;
    ++queued_;
  }

  void unlink(Request& request, Stage stage) {
    (request.older_ != nullptr ? request.older_->newer_ : oldest_) = request.newer_;
    (request.newer_ != nullptr ? request.newer_->older_ : newest_) = request.older_;
    request.newer_ = nullptr;
    request.stage_ = stage;
    --queued_;
  }

  const PolicyRegistry registry_;
  DeviceModel device_{DeviceProfile{}};
  Window window_{device_};
  std::unique_ptr<Policy> policy_;
  std::size_t max_merge_bytes_ = 0;
  std::uint32_t generation_ = 0;  // counts policies, so that none hears of another's requests

  // The queued requests by arrival, so that they can be found whatever the policy does.
  Request* oldest_ = nullptr;
  Request* newest_ = nullptr;
  std::size_t queued_ = 0;

  Time latest_;
  Time completed_at_ = Time::min();
  const Request* alone_ = nullptr;  // in flight, and nothing else has been since its dispatch
  Request* probe_ = nullptr;        // counted as in flight, but held until the others have ended
  bool last_was_stalled_ = false;
  std::optional<Learner> learner_;
  WaitEstimator waits_;
  ClassCounters counters_;
  Tenants tenants_;
};

Scheduler::Scheduler(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                     const PolicyRegistry& registry)
    : core_(std::make_unique<Core>(registry)) {
  reconfigure(config, profile, Time());
}

Scheduler::~Scheduler() = default;

void Scheduler::enqueue(Request& request, Time now) { core_->enqueue(request, now); }
Decision Scheduler::next(Time now) { return core_->next(now); }
void Scheduler::complete(Request& request, Time now) { complete(request, now, Outcome::kDone); }
void Scheduler::complete(Request& request, Time now, Outcome outcome) {
  core_->complete(request, now, outcome);
}
bool Scheduler::cancel(Request& request) { return core_->cancel(request); }

Request* Scheduler::cancel_oldest() {
  Request* oldest = core_->probe_ != nullptr ? core_->probe_ : core_->oldest_;
  if (oldest != nullptr) cancel(*oldest);
  return oldest;
}

void Scheduler::reconfigure(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                            Time now) {
  core_->reconfigure(config, profile, now);
}

Duration Scheduler::expected_wait(Time now) const {
  return core_->waits_.of_all(core_->counters_, now);
}

Duration Scheduler::expected_wait(Time now, std::uint16_t class_id) const {
  return core_->waits_.of_class(class_id, core_->counters_, now);
}

std::size_t Scheduler::queued() const {
  return core_->queued_ + (core_->probe_ != nullptr ? 1 : 0);
}
const DeviceModel& Scheduler::device() const { return core_->device_; }
std::span<const ClassStats> Scheduler::stats() const { return core_->counters_.rows(); }

void Scheduler::set_tenant(std::uint64_t tenant, const TenantConfig& config) {
  core_->tenants_.configure(tenant, config);
}
TenantStats Scheduler::tenant_stats(std::uint64_t tenant) const {
  return core_->tenants_.stats(tenant);
}
std::vector<TenantStats> Scheduler::tenant_stats() const { return core_->tenants_.stats(); }
std::size_t Scheduler::active_tenants() const { return core_->tenants_.active(); }

}  // namespace nrs
