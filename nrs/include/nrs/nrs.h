/* The request scheduler for C. It mirrors <nrs/scheduler.hpp> and <nrs/throttle.hpp>, which state
 * the contracts in full. Only the nrs_blocking calls take a lock or read a clock. Times are in
 * nanoseconds, from any clock that does not run backwards.
 *
 * A struct that begins with `size` may get more fields at its end. Set that to its sizeof, and the
 * program works with every later library, which takes the fields that it lacks as zero. An earlier
 * library refuses a field that it does not know, unless that is zero. No other struct will change.
 */
#ifndef NRS_NRS_H
#define NRS_NRS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define NRS_NEVER INT64_MAX
#define NRS_WAIT_BUCKETS 32

struct nrs_scheduler;
struct nrs_throttle;
struct nrs_blocking;

/* Put one in your own request, and zero it before its first use. Keep it alive and unchanged from
 * nrs_enqueue() until it is completed or cancelled. */
struct nrs_request {
  uint64_t object;
  uint64_t offset;
  uint32_t length;
  uint16_t class_id;
  bool is_write;
  int64_t service_limit; /* 0 states none */
  uintptr_t merge_key;   /* 0 never merges; see nrs_merged() */
  void* user;
  uint64_t internal[36];
};

/* More about one request. It is read during the call only. */
struct nrs_request_options {
  size_t size;
  uint64_t tenant;
  int64_t own_cost; /* 0 leaves it to the scheduler */
  uint64_t flags;
};

#define NRS_SYNC 1u         /* as for nrs_enqueue_sync() */
#define NRS_MORE_FOLLOWS 2u /* the next part of the object will be enqueued soon */

struct nrs_class {
  const char* name;
  uint32_t share;
  const char* policy; /* NULL for "frr" */
};

enum nrs_estimator { NRS_ESTIMATOR_AET, NRS_ESTIMATOR_MAX, NRS_ESTIMATOR_LCF };

enum nrs_outcome { NRS_DONE, NRS_FAILED, NRS_CANCELLED, NRS_CACHED };

/* A field that is zero takes its default, so start from a zeroed struct. */
struct nrs_config {
  const char* policy;
  int64_t quantum;
  int64_t deadline_slack;
  int64_t epoch;
  bool strict;
  const struct nrs_class* classes;
  size_t class_count;
  enum nrs_estimator estimator;
  /* The device. It is learned unless bytes_per_second is given. */
  double bytes_per_second;
  int64_t positioning;
  uint32_t parallelism;
};

/* More settings. A field that is zero takes its default. */
struct nrs_options {
  size_t size;
  uint32_t fixed_window;
  uint32_t max_merge_bytes;
  /* The rest of the device's profile, if nrs_config gives one. */
  double write_bytes_per_second;
  int64_t write_positioning, sync, window;
};

/* A field that is zero takes its default: a weight of 1, and no limit. */
struct nrs_tenant_config {
  size_t size;
  uint64_t weight;
  double bytes_per_second, requests_per_second;
};

struct nrs_tenant_stats {
  size_t size;
  uint64_t queued, in_flight, dispatched, bytes;
  int64_t device_time, wait_time;
};

struct nrs_error {
  char message[256];
};

/* The two names hold until the scheduler is reconfigured or destroyed. */
struct nrs_class_stats {
  const char* policy;
  const char* name;
  uint64_t queued, dispatched, merged, cancelled, late, bytes;
  int64_t device_time, wait_time;
  uint64_t waits[NRS_WAIT_BUCKETS];
};

/* A call that has `error` fails with NULL or false, and then fills that unless it is NULL. Any
 * `options` may be NULL. */
struct nrs_scheduler* nrs_create(const struct nrs_config* config, struct nrs_error* error);
bool nrs_reconfigure(struct nrs_scheduler* scheduler, const struct nrs_config* config, int64_t now,
                     struct nrs_error* error);
struct nrs_scheduler* nrs_create_with(const struct nrs_config* config,
                                      const struct nrs_options* options, struct nrs_error* error);
bool nrs_reconfigure_with(struct nrs_scheduler* scheduler, const struct nrs_config* config,
                          const struct nrs_options* options, int64_t now, struct nrs_error* error);
bool nrs_set_tenant(struct nrs_scheduler* scheduler, uint64_t tenant,
                    const struct nrs_tenant_config* config, struct nrs_error* error);
bool nrs_enqueue_with(struct nrs_scheduler* scheduler, struct nrs_request* request,
                      const struct nrs_request_options* options, int64_t now,
                      struct nrs_error* error);
struct nrs_throttle* nrs_throttle_create(double bytes_per_second, double requests_per_second,
                                         struct nrs_error* error);

void nrs_destroy(struct nrs_scheduler* scheduler);

/* False if memory has run out; the request is then not queued. */
bool nrs_enqueue(struct nrs_scheduler* scheduler, struct nrs_request* request, int64_t now);
/* Likewise for a request that makes its object durable; `length` is what it has to write. */
bool nrs_enqueue_sync(struct nrs_scheduler* scheduler, struct nrs_request* request, int64_t now);
/* The request to start, or NULL. `retry_at`, unless NULL, gets a time to ask again, or NRS_NEVER.
 */
struct nrs_request* nrs_next(struct nrs_scheduler* scheduler, int64_t now, int64_t* retry_at);
/* The request that was dispatched as one with `request` and starts where it ends, or NULL. */
struct nrs_request* nrs_merged(struct nrs_request* request);
void nrs_complete(struct nrs_scheduler* scheduler, struct nrs_request* request, int64_t now);
void nrs_complete_as(struct nrs_scheduler* scheduler, struct nrs_request* request, int64_t now,
                     enum nrs_outcome outcome);
bool nrs_cancel(struct nrs_scheduler* scheduler, struct nrs_request* request);
struct nrs_request* nrs_cancel_oldest(struct nrs_scheduler* scheduler);

size_t nrs_queued(const struct nrs_scheduler* scheduler);
int64_t nrs_expected_wait(const struct nrs_scheduler* scheduler, int64_t now);
int64_t nrs_expected_wait_of(const struct nrs_scheduler* scheduler, int64_t now, uint16_t class_id);
/* False once `row` is past the last. */
bool nrs_stats(const struct nrs_scheduler* scheduler, size_t row, struct nrs_class_stats* stats);

/* Set the `size` of `stats` first. */
void nrs_get_tenant_stats(const struct nrs_scheduler* scheduler, uint64_t tenant,
                          struct nrs_tenant_stats* stats);

/* For threads that block; any thread may call. See <nrs/blocking.hpp>. */
struct nrs_blocking* nrs_blocking_create(const struct nrs_config* config,
                                         const struct nrs_options* options,
                                         struct nrs_error* error);
/* True when the request may use the device, and nrs_blocking_complete() must follow. */
bool nrs_blocking_wait(struct nrs_blocking* blocking, struct nrs_request* request,
                       const struct nrs_request_options* options, struct nrs_error* error);
void nrs_blocking_complete(struct nrs_blocking* blocking, struct nrs_request* request,
                           enum nrs_outcome outcome);
/* Calls `action` under the lock, for settings and stats. It must leave the requests alone. */
void nrs_blocking_with(struct nrs_blocking* blocking,
                       void (*action)(struct nrs_scheduler* scheduler, int64_t now, void* user),
                       void* user);
/* Makes every wait fail, now and later. */
void nrs_blocking_close(struct nrs_blocking* blocking);
void nrs_blocking_destroy(struct nrs_blocking* blocking);
/* Books the work, and returns when it may start. */
int64_t nrs_throttle_reserve(struct nrs_throttle* throttle, uint32_t bytes, uint32_t requests,
                             int64_t now);
void nrs_throttle_refund(struct nrs_throttle* throttle, uint32_t bytes, uint32_t requests);
void nrs_throttle_destroy(struct nrs_throttle* throttle);

#ifdef __cplusplus
}
#endif

#endif
