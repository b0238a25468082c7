/* A storage daemon in C: a pool of threads reads a file in the order that one scheduler gives.
 * On the way it changes the policy, and it shuts down while a strict slice holds a class back. */

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include <nrs/nrs.h>

enum { kThreads = 4, kReads = 2000, kReadSize = 16, kBlocks = 200, kMaxMerged = 256 };
enum { kFast, kSlow };
static const int64_t kSecond = 1000000000;

struct Read {
  struct nrs_request request;
  char data[kReadSize];
  int endings; /* served or cancelled: must come to exactly one */
  bool served;
};

static struct {
  int fd;
  pthread_mutex_t mutex; /* guards the rest */
  pthread_cond_t changed;
  struct nrs_scheduler* scheduler;
  int fast_reads_served;
  bool stopping;
} server = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static void require(bool holds, const char* what) {
  if (holds) return;
  fprintf(stderr, "failed: %s\n", what);
  abort();
}

static int64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

static void wait_until(int64_t time) {
  const struct timespec limit = {time / kSecond, time % kSecond};
  pthread_cond_timedwait(&server.changed, &server.mutex, &limit);
}

static void read_merged(struct nrs_request* first) {
  struct iovec buffers[kMaxMerged];
  int count = 0;
  for (struct nrs_request* each = first; each != NULL; each = nrs_merged(each)) {
    buffers[count++] = (struct iovec){((struct Read*)each->user)->data, each->length};
  }
  const ssize_t size = preadv(server.fd, buffers, count, (off_t)first->offset);
  require(size == (ssize_t)count * kReadSize, "a whole read");
}

static void* work(void* unused) {
  pthread_mutex_lock(&server.mutex);
  while (!server.stopping) {
    int64_t retry_at = NRS_NEVER;
    struct nrs_request* first = nrs_next(server.scheduler, now(), &retry_at);
    if (first == NULL) {
      wait_until(retry_at);
      continue;
    }
    pthread_mutex_unlock(&server.mutex);
    read_merged(first);
    pthread_mutex_lock(&server.mutex);
    nrs_complete(server.scheduler, first, now());
    for (struct nrs_request* each = first; each != NULL; each = nrs_merged(each)) {
      struct Read* done = each->user;
      done->served = true;
      ++done->endings;
      server.fast_reads_served += each->class_id == kFast;
    }
    pthread_cond_broadcast(&server.changed);
  }
  pthread_mutex_unlock(&server.mutex);
  return unused;
}

/* The slow class gets a millionth of each hour: 3.6 ms of a device on which a read takes 1 ms. */
static const struct nrs_class kClasses[] = {{"fast", 1000000, NULL}, {"slow", 1, "fcfs"}};

static void start(const char* path, pthread_t* threads) {
  struct nrs_error error;
  require(nrs_create(&(struct nrs_config){.policy = "lifo"}, &error) == NULL, "a refusal");
  require(strstr(error.message, "unknown policy 'lifo'") != NULL, "the cause of a refusal");
  const struct nrs_config config = {.policy = "greedy", .classes = kClasses, .class_count = 2};
  server.scheduler = nrs_create(&config, &error);
  require(server.scheduler != NULL, error.message);
  server.fd = open(path, O_RDONLY | O_CLOEXEC);

  pthread_condattr_t monotonic;
  pthread_condattr_init(&monotonic);
  pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
  pthread_cond_init(&server.changed, &monotonic);
  for (int i = 0; i < kThreads; ++i) pthread_create(&threads[i], NULL, work, NULL);
}

static void serve(struct Read* reads) {
  pthread_mutex_lock(&server.mutex);
  for (int i = 0; i < kReads; ++i) {
    reads[i].request = (struct nrs_request){.offset = (uint64_t)(i % kBlocks * kReadSize),
                                            .length = kReadSize,
                                            .class_id = i < kReads / 2 ? kSlow : kFast,
                                            .merge_key = 1,
                                            .user = &reads[i]};
    require(nrs_enqueue(server.scheduler, &reads[i].request, now()), "room to queue");
  }
  require(nrs_cancel(server.scheduler, &reads[0].request), "a cancel");
  ++reads[0].endings;

  const struct nrs_config sliced = {.policy = "timeslice",
                                    .quantum = kSecond / 100,
                                    .epoch = 3600 * kSecond,
                                    .strict = true,
                                    .classes = kClasses,
                                    .class_count = 2,
                                    .bytes_per_second = kReadSize * 1000};
  require(nrs_reconfigure(server.scheduler, &sliced, now(), NULL), "a change of policy");
  pthread_cond_broadcast(&server.changed);
  while (server.fast_reads_served < kReads / 2) wait_until(NRS_NEVER);

  require(nrs_queued(server.scheduler) >= kReads / 2 - 5, "a class held back");
  require(nrs_expected_wait(server.scheduler, now()) > 0, "a wait for it");
  for (struct nrs_request* held; (held = nrs_cancel_oldest(server.scheduler)) != NULL;) {
    ++((struct Read*)held->user)->endings;
  }
  server.stopping = true;
  pthread_cond_broadcast(&server.changed);
  pthread_mutex_unlock(&server.mutex);
}

static void check(const struct Read* reads) {
  char file[kBlocks * kReadSize];
  require(pread(server.fd, file, sizeof file, 0) == sizeof file, "a file that is long enough");
  for (int i = 0; i < kReads; ++i) {
    require(reads[i].endings == 1, "one ending for each read");
    const bool is_right = memcmp(reads[i].data, file + reads[i].request.offset, kReadSize) == 0;
    require(is_right == reads[i].served, "the right bytes");
  }
  struct nrs_class_stats stats;
  require(nrs_stats(server.scheduler, kFast, &stats), "stats");
  require(stats.dispatched == kReads / 2 && stats.merged > 0, "counts of the fast class");

  struct nrs_throttle* throttle = nrs_throttle_create(0, 1, NULL);
  require(nrs_throttle_reserve(throttle, 0, 1, 0) == 0, "a first request at once");
  require(nrs_throttle_reserve(throttle, 0, 1, 0) == kSecond / 10 * 9, "a second one later");
  nrs_throttle_refund(throttle, 0, 1);
  require(nrs_throttle_reserve(throttle, 0, 1, 0) == kSecond / 10 * 9, "a refund");
  nrs_throttle_destroy(throttle);
}

int main(int argc, char** argv) {
  static struct Read reads[kReads];
  pthread_t threads[kThreads];
  require(argc == 2, "a file to read");
  start(argv[1], threads);
  serve(reads);
  for (int i = 0; i < kThreads; ++i) pthread_join(threads[i], NULL);
  check(reads);
  nrs_destroy(server.scheduler);
  return 0;
}
