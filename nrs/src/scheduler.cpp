#include <cassert>

#include <nrs/scheduler.hpp>

#include "nrs/src/classes.hpp"
#include "nrs/src/learner.hpp"
#include "nrs/src/ledger.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;
using Stage = Request::Stage;

// One request in service and one behind it, so the device never waits for the daemon.
constexpr std::size_t kMinWindow = 2;
constexpr std::size_t kMaxWindow = 256;
// Work handed over ahead of need. It covers the daemon's reaction to a completion; any more would
// only be work that the policy can no longer reorder.
constexpr Duration kReactionTime = 2ms;

// Past the reaction time, more is in flight only to give each head or channel something to seek.
bool has_room(const DeviceModel& device) {
  if (device.in_flight() < kMinWindow) return true;
  if (device.in_flight() >= kMaxWindow) return false;
  const bool some_head_is_free = device.in_flight() <= device.profile().parallelism;
  return device.busy() <
         kReactionTime + (some_head_is_free ? 2 * device.profile().positioning : 0s);
}

}  // namespace

class Scheduler::Core {
 public:
  explicit Core(PolicyRegistry registry) : registry_(std::move(registry)) {}

  void enqueue(Request& request, Time now) {
    assert(request.stage_ == Stage::kIdle);
    request.arrival_ = now;
    policy_->enqueue(request, now);
    link(request);
    ++ledger_.row(request.class_id).queued;
  }

  Decision next(Time now) {
    if (queued_ == 0 || !has_room(device_)) return {};
    const Decision decision = policy_->next(now);
    if (decision.request == nullptr) return decision;

    Request& first = *decision.request;
    if (device_.in_flight_++ == 0) working_since_ = now;
    first.sought_ = device_.needs_seek(first);
    dispatch(first, device_.cost(first), now);
    if (first.merge_key != 0) merge_onto(first, now);
    return decision;
  }

  void complete(Request& first, Time now) {
    const Duration work = now - std::exchange(working_since_, now);
    std::uint64_t bytes = 0;
    --device_.in_flight_;
    for (Request* request = &first; request != nullptr; request = request->merged()) {
      bytes += request->length;
      estimator_.record(request->arrival_, now, request == &first ? work : 0s);
      finish(*request, now);
    }
    if (learner_ && learner_->observe({work, bytes, first.sought_, queued_ > 0})) {
      device_.set_profile(learner_->profile());
    }
  }

  bool cancel(Request& request) {
    if (request.stage_ != Stage::kQueued) return false;
    policy_->cancel(request);
    unlink(request, Stage::kIdle);
    ClassStats& stats = ledger_.row(request.class_id);
    --stats.queued;
    ++stats.cancelled;
    return true;
  }

  void reconfigure(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                   Time now) {
    Ledger ledger = ledger_.reopened(config.name, classes_of(config));
    const Learner learner = learner_.value_or(Learner{});
    const DeviceProfile previous = device_.profile();
    device_.set_profile(profile.value_or(learner.profile()));
    try {
      policy_ = registry_.make(config, device_);
    } catch (...) {
      device_.set_profile(previous);
      throw;
    }

    ++generation_;
    method_ = config.estimator;
    learner_ = profile ? std::nullopt : std::optional(learner);
    for (Request* request = oldest_; request != nullptr; request = request->newer_) {
      request->class_id = ledger.id_of(ledger_.row(request->class_id).name);
      ++ledger.row(request->class_id).queued;
      policy_->enqueue(*request, now);
    }
    ledger_ = std::move(ledger);
  }

 private:
  friend class Scheduler;

  void dispatch(Request& request, Duration cost, Time now) {
    assert(request.stage_ == Stage::kQueued);
    unlink(request, Stage::kInFlight);
    request.generation_ = generation_;
    request.cost_ = cost;
    device_.busy_ += cost;
    device_.head_object_ = request.object;
    device_.head_offset_ = request.offset + request.length;
    ledger_.count_dispatch(request, cost, now);
  }

  void merge_onto(Request& first, Time now) {
    Request* last = &first;
    std::size_t bytes = first.length;
    for (std::size_t count = 1; count < kMaxMergeCount && bytes < kMaxMergeBytes; ++count) {
      Request* following = queued_ > 0 ? policy_->next_merged(*last, now) : nullptr;
      if (following == nullptr) return;
      assert(following->continues(*last));
      dispatch(*following, device_.cost(*following), now);
      ++ledger_.row(following->class_id).merged;
      bytes += following->length;
      last = last->newer_ = following;
    }
  }

  void finish(Request& request, Time now) {
    assert(request.stage_ == Stage::kInFlight);
    request.stage_ = Stage::kIdle;
    device_.busy_ -= request.cost_;
    if (request.generation_ != generation_) return;
    if (request.service_limit > 0s && now - request.arrival_ > request.service_limit) {
      ++ledger_.row(request.class_id).late;
    }
    policy_->complete(request, now);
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
  std::unique_ptr<Policy> policy_;
  std::uint32_t generation_ = 0;  // counts policies, so that none hears of another's requests

  // The queued requests by arrival, so that they can be found whatever the policy does.
  Request* oldest_ = nullptr;
  Request* newest_ = nullptr;
  std::size_t queued_ = 0;

  Time working_since_;
  std::optional<Learner> learner_;
  Estimator estimator_;
  Estimator::Method method_{};
  Ledger ledger_;
};

Scheduler::Scheduler(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                     const PolicyRegistry& registry)
    : core_(std::make_unique<Core>(registry)) {
  reconfigure(config, profile, Time());
}

Scheduler::~Scheduler() = default;

void Scheduler::enqueue(Request& request, Time now) { core_->enqueue(request, now); }
Decision Scheduler::next(Time now) { return core_->next(now); }
void Scheduler::complete(Request& request, Time now) { core_->complete(request, now); }
bool Scheduler::cancel(Request& request) { return core_->cancel(request); }

Request* Scheduler::cancel_oldest() {
  Request* oldest = core_->oldest_;
  if (oldest != nullptr) cancel(*oldest);
  return oldest;
}

void Scheduler::reconfigure(const PolicyConfig& config, const std::optional<DeviceProfile>& profile,
                            Time now) {
  core_->reconfigure(config, profile, now);
}

Duration Scheduler::expected_wait(Time now) const {
  return core_->estimator_.estimate(core_->method_, now, queued() + device().in_flight());
}

std::size_t Scheduler::queued() const { return core_->queued_; }
const DeviceModel& Scheduler::device() const { return core_->device_; }
std::span<const ClassStats> Scheduler::stats() const { return core_->ledger_.rows(); }

}  // namespace nrs
