#include <cassert>

#include <nrs/scheduler.hpp>

namespace nrs {

Scheduler::Scheduler(const PolicyConfig& config, const DeviceProfile& profile,
                     const PolicyRegistry& registry)
    : device_(profile), policy_(registry.make(config, device_)) {}

void Scheduler::enqueue(Request& request, Time now) {
  assert(request.stage_ == Request::Stage::kIdle);
  request.arrival_ = now;
  policy_->enqueue(request, now);
  request.stage_ = Request::Stage::kQueued;
  ++queued_;
}

Decision Scheduler::next(Time now) {
  if (queued_ == 0 || !device_.has_room()) return {};
  const Decision decision = policy_->next(now);
  if (Request* request = decision.request) {
    assert(request->stage_ == Request::Stage::kQueued);
    request->stage_ = Request::Stage::kInFlight;
    request->cost_ = device_.start(*request);
    --queued_;
  }
  return decision;
}

void Scheduler::complete(Request& request, Time now) {
  assert(request.stage_ == Request::Stage::kInFlight);
  request.stage_ = Request::Stage::kIdle;
  device_.finish(request.cost_);
  policy_->complete(request, now);
}

bool Scheduler::cancel(Request& request) {
  if (request.stage_ != Request::Stage::kQueued) return false;
  policy_->cancel(request);
  request.stage_ = Request::Stage::kIdle;
  --queued_;
  return true;
}

}  // namespace nrs
