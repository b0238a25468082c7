#include <algorithm>
#include <cstdio>
#include <stdexcept>

#include <nrs/nrs.h>
#include <nrs/scheduler.hpp>
#include <nrs/throttle.hpp>

struct nrs_scheduler : nrs::Scheduler {
  using Scheduler::Scheduler;
};

struct nrs_throttle : nrs::Throttle {
  using Throttle::Throttle;
};

namespace {

using nrs::Duration;
using Method = nrs::Estimator::Method;

/// What lives in nrs_request::internal.
struct Inner : nrs::Request {
  nrs_request* outer = nullptr;
};
static_assert(sizeof(Inner) <= sizeof(nrs_request::internal));
static_assert(NRS_WAIT_BUCKETS == nrs::ClassStats::kWaitBuckets);

// Zeroed memory reads as an idle request.
Inner& inner_of(nrs_request* request) {
  return *std::launder(reinterpret_cast<Inner*>(request->internal));
}

nrs_request* outer_of(nrs::Request* request) {
  return request != nullptr ? static_cast<Inner*>(request)->outer : nullptr;
}

nrs::Time time_of(std::int64_t nanoseconds) { return nrs::Time(Duration(nanoseconds)); }

Method method_of(nrs_estimator estimator) {
  switch (estimator) {
    case NRS_ESTIMATOR_AET: return Method::kAet;
    case NRS_ESTIMATOR_MAX: return Method::kMax;
    case NRS_ESTIMATOR_LCF: return Method::kLcf;
  }
  throw std::invalid_argument("unknown estimator");
}

nrs::PolicyConfig policy_of(const nrs_config& given) {
  nrs::PolicyConfig config{.quantum = Duration(given.quantum),
                           .strict = given.strict,
                           .estimator = method_of(given.estimator)};
  if (given.policy != nullptr) config.name = given.policy;
  if (given.deadline_slack != 0) config.deadline_slack = Duration(given.deadline_slack);
  if (given.epoch != 0) config.epoch = Duration(given.epoch);
  for (const nrs_class& each : std::span(given.classes, given.class_count)) {
    if (each.name == nullptr) throw std::invalid_argument("a class needs a name");
    config.classes.push_back({each.name, each.share});
    if (each.policy != nullptr) config.classes.back().policy = each.policy;
  }
  return config;
}

std::optional<nrs::DeviceProfile> profile_of(const nrs_config& given) {
  if (given.bytes_per_second == 0) return std::nullopt;
  return nrs::DeviceProfile{Duration(given.positioning), given.bytes_per_second,
                            std::max(given.parallelism, 1U)};
}

// No exception may cross into C.
template <class Action>
auto guarded(nrs_error* error, Action action) -> decltype(action()) {
  try {
    return action();
  } catch (const std::exception& cause) {
    if (error != nullptr) std::snprintf(error->message, sizeof error->message, "%s", cause.what());
    return {};
  }
}

bool enqueue(nrs::Scheduler& scheduler, nrs_request* request, bool is_sync, int64_t now) {
  Inner& inner = *new (request->internal) Inner;
  inner.outer = request;
  inner.object = request->object;
  inner.offset = request->offset;
  inner.length = request->length;
  inner.direction = request->is_write || is_sync ? nrs::Direction::kWrite : nrs::Direction::kRead;
  inner.is_sync = is_sync;
  inner.class_id = request->class_id;
  inner.service_limit = Duration(request->service_limit);
  inner.merge_key = request->merge_key;
  return guarded(nullptr, [&] {
    scheduler.enqueue(inner, time_of(now));
    return true;
  });
}

}  // namespace

nrs_scheduler* nrs_create(const nrs_config* config, nrs_error* error) {
  return guarded(error, [&] { return new nrs_scheduler(policy_of(*config), profile_of(*config)); });
}

bool nrs_reconfigure(nrs_scheduler* scheduler, const nrs_config* config, int64_t now,
                     nrs_error* error) {
  return guarded(error, [&] {
    scheduler->reconfigure(policy_of(*config), profile_of(*config), time_of(now));
    return true;
  });
}

void nrs_destroy(nrs_scheduler* scheduler) { delete scheduler; }

bool nrs_enqueue(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  return enqueue(*scheduler, request, /*is_sync=*/false, now);
}

bool nrs_enqueue_sync(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  return enqueue(*scheduler, request, /*is_sync=*/true, now);
}

nrs_request* nrs_next(nrs_scheduler* scheduler, int64_t now, int64_t* retry_at) {
  const nrs::Decision decision = scheduler->next(time_of(now));
  if (retry_at != nullptr) *retry_at = decision.retry_at.time_since_epoch().count();
  return outer_of(decision.request);
}

nrs_request* nrs_merged(nrs_request* request) { return outer_of(inner_of(request).merged()); }

void nrs_complete(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  scheduler->complete(inner_of(request), time_of(now));
}

void nrs_complete_as(nrs_scheduler* scheduler, nrs_request* request, int64_t now,
                     nrs_outcome outcome) {
  using Outcome = nrs::Scheduler::Outcome;
  static_assert(Outcome{NRS_FAILED} == Outcome::kFailed &&
                Outcome{NRS_CANCELLED} == Outcome::kCancelled &&
                Outcome{NRS_CACHED} == Outcome::kCached);
  scheduler->complete(inner_of(request), time_of(now), static_cast<Outcome>(outcome));
}

bool nrs_cancel(nrs_scheduler* scheduler, nrs_request* request) {
  return scheduler->cancel(inner_of(request));
}

nrs_request* nrs_cancel_oldest(nrs_scheduler* scheduler) {
  return outer_of(scheduler->cancel_oldest());
}

size_t nrs_queued(const nrs_scheduler* scheduler) { return scheduler->queued(); }

int64_t nrs_expected_wait(const nrs_scheduler* scheduler, int64_t now) {
  return scheduler->expected_wait(time_of(now)).count();
}

int64_t nrs_expected_wait_of(const nrs_scheduler* scheduler, int64_t now, uint16_t class_id) {
  return scheduler->expected_wait(time_of(now), class_id).count();
}

bool nrs_stats(const nrs_scheduler* scheduler, size_t row, nrs_class_stats* stats) {
  if (row >= scheduler->stats().size()) return false;
  const nrs::ClassStats& from = scheduler->stats()[row];
  *stats = {.policy = from.policy.c_str(),
            .name = from.name.c_str(),
            .queued = from.queued,
            .dispatched = from.dispatched,
            .merged = from.merged,
            .cancelled = from.cancelled,
            .late = from.late,
            .bytes = from.bytes,
            .device_time = from.device_time.count(),
            .wait_time = from.wait_time.count(),
            .waits = {}};
  std::ranges::copy(from.waits, stats->waits);
  return true;
}

nrs_throttle* nrs_throttle_create(double bytes_per_second, double requests_per_second,
                                  nrs_error* error) {
  return guarded(error, [&] {
    return new nrs_throttle(nrs::RateLimit{bytes_per_second, requests_per_second});
  });
}

int64_t nrs_throttle_reserve(nrs_throttle* throttle, uint32_t bytes, uint32_t requests,
                             int64_t now) {
  return throttle->reserve(bytes, requests, time_of(now)).time_since_epoch().count();
}

void nrs_throttle_refund(nrs_throttle* throttle, uint32_t bytes, uint32_t requests) {
  throttle->refund(bytes, requests);
}

void nrs_throttle_destroy(nrs_throttle* throttle) { delete throttle; }
