#include <algorithm>
#include <cstdio>
#include <cstring>
#include <stdexcept>

#include <nrs/blocking.hpp>
#include <nrs/nrs.h>
#include <nrs/scheduler.hpp>
#include <nrs/throttle.hpp>

struct nrs_blocking : nrs::BlockingScheduler {
  using BlockingScheduler::BlockingScheduler;
};

struct nrs_throttle : nrs::Throttle {
  using Throttle::Throttle;
};

namespace {

using nrs::Duration;
using Method = nrs::Estimator::Method;

using Outcome = nrs::Scheduler::Outcome;

static_assert(sizeof(nrs::Request) <= sizeof(nrs_request::internal));
static_assert(NRS_WAIT_BUCKETS == nrs::ClassStats::kWaitBuckets);
static_assert(Outcome{NRS_FAILED} == Outcome::kFailed &&
              Outcome{NRS_CANCELLED} == Outcome::kCancelled &&
              Outcome{NRS_CACHED} == Outcome::kCached);

// An nrs_scheduler is never defined: its address is that of a Scheduler.
nrs::Scheduler& core_of(nrs_scheduler* handle) {
  return *reinterpret_cast<nrs::Scheduler*>(handle);
}
const nrs::Scheduler& core_of(const nrs_scheduler* handle) {
  return *reinterpret_cast<const nrs::Scheduler*>(handle);
}
nrs_scheduler* handle_of(nrs::Scheduler* core) { return reinterpret_cast<nrs_scheduler*>(core); }

// Zeroed memory reads as an idle request.
nrs::Request& inner_of(nrs_request* request) {
  return *std::launder(reinterpret_cast<nrs::Request*>(request->internal));
}

nrs_request* outer_of(nrs::Request* request) {
  if (request == nullptr) return nullptr;
  return reinterpret_cast<nrs_request*>(reinterpret_cast<char*>(request) -
                                        offsetof(nrs_request, internal));
}

// The caller's struct may be of an earlier or a later version.
template <class Sized>
Sized whole(const Sized* given) {
  Sized known{};
  if (given == nullptr) return known;
  const std::string_view bytes(reinterpret_cast<const char*>(given), given->size);
  if (bytes.size() < sizeof known.size) throw std::invalid_argument("a struct's size is not set");
  if (bytes.find_first_not_of('\0', sizeof known) != std::string_view::npos) {
    throw std::invalid_argument("a struct has a field that this library does not know");
  }
  bytes.copy(reinterpret_cast<char*>(&known), sizeof known);
  return known;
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

nrs::PolicyConfig policy_of(const nrs_config& given, const nrs_options& more) {
  nrs::PolicyConfig config{.quantum = Duration(given.quantum),
                           .strict = given.strict,
                           .estimator = method_of(given.estimator),
                           .max_merge_bytes = more.max_merge_bytes,
                           .fixed_window = more.fixed_window};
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

std::optional<nrs::DeviceProfile> profile_of(const nrs_config& given, const nrs_options& more) {
  if (given.bytes_per_second == 0) return std::nullopt;
  return nrs::DeviceProfile{Duration(given.positioning),
                            given.bytes_per_second,
                            std::max(given.parallelism, 1U),
                            Duration(more.write_positioning),
                            more.write_bytes_per_second,
                            Duration(more.sync),
                            Duration(more.window)};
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

nrs::Request& prepare(nrs_request* request, const nrs_request_options& options) {
  if ((options.flags & ~std::uint64_t{NRS_SYNC | NRS_MORE_FOLLOWS}) != 0) {
    throw std::invalid_argument("a request has a flag that this library does not know");
  }
  nrs::Request& inner = *new (request->internal) nrs::Request;
  inner.object = request->object;
  inner.offset = request->offset;
  inner.length = request->length;
  inner.is_sync = (options.flags & NRS_SYNC) != 0;
  inner.more_follows = (options.flags & NRS_MORE_FOLLOWS) != 0;
  inner.direction =
      request->is_write || inner.is_sync ? nrs::Direction::kWrite : nrs::Direction::kRead;
  inner.class_id = request->class_id;
  inner.service_limit = Duration(request->service_limit);
  inner.merge_key = request->merge_key;
  inner.tenant = options.tenant;
  inner.own_cost = Duration(options.own_cost);
  return inner;
}

}  // namespace

nrs_scheduler* nrs_create(const nrs_config* config, nrs_error* error) {
  return nrs_create_with(config, nullptr, error);
}

nrs_scheduler* nrs_create_with(const nrs_config* config, const nrs_options* options,
                               nrs_error* error) {
  return guarded(error, [&] {
    const nrs_options more = whole(options);
    return handle_of(new nrs::Scheduler(policy_of(*config, more), profile_of(*config, more)));
  });
}

bool nrs_reconfigure(nrs_scheduler* scheduler, const nrs_config* config, int64_t now,
                     nrs_error* error) {
  return nrs_reconfigure_with(scheduler, config, nullptr, now, error);
}

bool nrs_reconfigure_with(nrs_scheduler* scheduler, const nrs_config* config,
                          const nrs_options* options, int64_t now, nrs_error* error) {
  return guarded(error, [&] {
    const nrs_options more = whole(options);
    core_of(scheduler).reconfigure(policy_of(*config, more), profile_of(*config, more),
                                   time_of(now));
    return true;
  });
}

bool nrs_set_tenant(nrs_scheduler* scheduler, uint64_t tenant, const nrs_tenant_config* config,
                    nrs_error* error) {
  return guarded(error, [&] {
    const nrs_tenant_config given = whole(config);
    const auto weight = static_cast<uint32_t>(std::clamp<uint64_t>(given.weight, 1, UINT32_MAX));
    core_of(scheduler).set_tenant(tenant,
                                  {weight, {given.bytes_per_second, given.requests_per_second}});
    return true;
  });
}

void nrs_destroy(nrs_scheduler* scheduler) { delete reinterpret_cast<nrs::Scheduler*>(scheduler); }

bool nrs_enqueue(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  return nrs_enqueue_with(scheduler, request, nullptr, now, nullptr);
}

bool nrs_enqueue_sync(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  const nrs_request_options options{sizeof options, 0, 0, NRS_SYNC};
  return nrs_enqueue_with(scheduler, request, &options, now, nullptr);
}

bool nrs_enqueue_with(nrs_scheduler* scheduler, nrs_request* request,
                      const nrs_request_options* options, int64_t now, nrs_error* error) {
  return guarded(error, [&] {
    core_of(scheduler).enqueue(prepare(request, whole(options)), time_of(now));
    return true;
  });
}

nrs_request* nrs_next(nrs_scheduler* scheduler, int64_t now, int64_t* retry_at) {
  const nrs::Decision decision = core_of(scheduler).next(time_of(now));
  if (retry_at != nullptr) *retry_at = decision.retry_at.time_since_epoch().count();
  return outer_of(decision.request);
}

nrs_request* nrs_merged(nrs_request* request) { return outer_of(inner_of(request).merged()); }

void nrs_complete(nrs_scheduler* scheduler, nrs_request* request, int64_t now) {
  core_of(scheduler).complete(inner_of(request), time_of(now));
}

void nrs_complete_as(nrs_scheduler* scheduler, nrs_request* request, int64_t now,
                     nrs_outcome outcome) {
  core_of(scheduler).complete(inner_of(request), time_of(now), static_cast<Outcome>(outcome));
}

bool nrs_cancel(nrs_scheduler* scheduler, nrs_request* request) {
  return core_of(scheduler).cancel(inner_of(request));
}

nrs_request* nrs_cancel_oldest(nrs_scheduler* scheduler) {
  return outer_of(core_of(scheduler).cancel_oldest());
}

size_t nrs_queued(const nrs_scheduler* scheduler) { return core_of(scheduler).queued(); }

int64_t nrs_expected_wait(const nrs_scheduler* scheduler, int64_t now) {
  return core_of(scheduler).expected_wait(time_of(now)).count();
}

int64_t nrs_expected_wait_of(const nrs_scheduler* scheduler, int64_t now, uint16_t class_id) {
  return core_of(scheduler).expected_wait(time_of(now), class_id).count();
}

bool nrs_stats(const nrs_scheduler* scheduler, size_t row, nrs_class_stats* stats) {
  if (row >= core_of(scheduler).stats().size()) return false;
  const nrs::ClassStats& from = core_of(scheduler).stats()[row];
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

void nrs_get_tenant_stats(const nrs_scheduler* scheduler, uint64_t tenant,
                          nrs_tenant_stats* stats) {
  const nrs::TenantStats from = core_of(scheduler).tenant_stats(tenant);
  const nrs_tenant_stats known{stats->size,           from.queued, from.in_flight,
                               from.dispatched,       from.bytes,  from.device_time.count(),
                               from.wait_time.count()};
  std::memset(stats, 0, known.size);
  std::memcpy(stats, &known, std::min(known.size, sizeof known));
}

nrs_blocking* nrs_blocking_create(const nrs_config* config, const nrs_options* options,
                                  nrs_error* error) {
  return guarded(error, [&] {
    const nrs_options more = whole(options);
    return new nrs_blocking(policy_of(*config, more), profile_of(*config, more));
  });
}

bool nrs_blocking_wait(nrs_blocking* blocking, nrs_request* request,
                       const nrs_request_options* options, nrs_error* error) {
  return guarded(error, [&] {
    if (blocking->wait(prepare(request, whole(options)))) return true;
    throw std::runtime_error("the scheduler is closed");
  });
}

void nrs_blocking_complete(nrs_blocking* blocking, nrs_request* request, nrs_outcome outcome) {
  blocking->complete(inner_of(request), static_cast<Outcome>(outcome));
}

void nrs_blocking_with(nrs_blocking* blocking, void (*action)(nrs_scheduler*, int64_t, void*),
                       void* user) {
  blocking->with([&](nrs::Scheduler& core, nrs::Time now) {
    action(handle_of(&core), now.time_since_epoch().count(), user);
  });
}

void nrs_blocking_close(nrs_blocking* blocking) { blocking->close(); }
void nrs_blocking_destroy(nrs_blocking* blocking) { delete blocking; }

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
