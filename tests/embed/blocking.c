/* Threads that block, in C, against the shared library: two tenants read one file. */
#define _POSIX_C_SOURCE 200809L /* NOLINT */

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <nrs/nrs.h>

enum { kThreads = 4, kReads = 50, kLength = 16 };

struct Reader {
  pthread_t thread;
  struct nrs_blocking* device;
  int fd;
  uint64_t tenant;
};

static void* read_all(void* argument) {
  const struct Reader* reader = argument;
  const struct nrs_request_options who = {
      .size = sizeof who, .tenant = reader->tenant, .own_cost = 1000};
  for (uint64_t i = 0; i < kReads; ++i) {
    char buffer[kLength];
    struct nrs_request request = {.object = 1, .offset = i * kLength, .length = kLength};
    if (!nrs_blocking_wait(reader->device, &request, &who, NULL)) break;
    const ssize_t count = pread(reader->fd, buffer, kLength, (off_t)request.offset);
    nrs_blocking_complete(reader->device, &request, count < 0 ? NRS_FAILED : NRS_DONE);
  }
  return NULL;
}

static void look_at_tenant(struct nrs_scheduler* scheduler, int64_t now, void* stats) {
  (void)now;
  const struct nrs_tenant_config config = {.size = sizeof config, .weight = 2};
  if (nrs_set_tenant(scheduler, 1, &config, NULL)) nrs_get_tenant_stats(scheduler, 1, stats);
}

/* As a program from before or after this library would pass it. */
static bool takes_options(size_t size, uint64_t unknown_field) {
  const struct {
    struct nrs_options known;
    uint64_t unknown;
  } options = {{.size = size}, unknown_field};
  struct nrs_scheduler* scheduler = nrs_create_with(&(struct nrs_config){0}, &options.known, NULL);
  nrs_destroy(scheduler);
  return scheduler != NULL;
}

int main(int argc, char** argv) {
  const size_t later = sizeof(struct nrs_options) + sizeof(uint64_t);
  if (!takes_options(sizeof(size_t), 1) || !takes_options(later, 0) || takes_options(later, 1) ||
      takes_options(0, 0)) {
    return 1;
  }

  const struct nrs_options options = {.size = sizeof options, .fixed_window = 2};
  struct nrs_blocking* device = nrs_blocking_create(&(struct nrs_config){0}, &options, NULL);
  const int fd = open(argv[argc - 1], O_RDONLY);
  struct Reader readers[kThreads];
  for (unsigned i = 0; i < kThreads; ++i) {
    readers[i] = (struct Reader){.device = device, .fd = fd, .tenant = i % 2};
    pthread_create(&readers[i].thread, NULL, read_all, &readers[i]);
  }
  for (unsigned i = 0; i < kThreads; ++i) pthread_join(readers[i].thread, NULL);

  struct nrs_tenant_stats stats = {.size = sizeof stats};
  nrs_blocking_with(device, look_at_tenant, &stats);
  nrs_blocking_destroy(device);
  const int64_t reads = (int64_t)kThreads / 2 * kReads;
  return stats.bytes == (uint64_t)reads * kLength && stats.device_time == reads * 1000 ? 0 : 1;
}
