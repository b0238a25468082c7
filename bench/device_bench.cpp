// How long a device's lock is held for each read. Each loop keeps some reads going at a null
// device, which ends a read as soon as it has its turn. The linker sends the mutex calls through
// here.

#include <pthread.h>

#include <deque>
#include <random>
#include <thread>

#include <fmt/core.h>

#include "io/src/thread.hpp"
#include "server/src/disk/device_batch.hpp"

namespace {

using namespace nrs;
using namespace nrs::server;

constexpr std::chrono::seconds kRunTime{1};

// Only the thread that has the device's lock changes these.
struct LockTimes {
  [[nodiscard]] bool is_of_device(const void* mutex) const {
    return std::less_equal<>()(device, mutex) && std::less<>()(mutex, device + 1);
  }

  const Device* device = nullptr;
  Time taken_at;
  Duration held{};
  std::uint64_t taken = 0;
} lock_times;

struct Reader {
  struct Read final : DeviceBatch::Entry {
    explicit Read(Reader& its_reader)
        : Entry(*its_reader.loop, [this] { reader.end(*this); }), reader(its_reader) {}
    void on_finished() override { reader.begin(*this); }

    Reader& reader;
  };

  void begin(Read& read) {
    if (is_stopping) {
      if (--running == 0) loop->stop();
      return;
    }
    read.object = random() % 1000;
    read.offset = random() * 4096;
    read.length = 4096;
    read.tenant = read.object % users;
    batch.estimate(device, qos, SIZE_MAX, Duration::max());
    batch.submit(device, read);
  }
  void end(Read& read) {
    ++done;
    batch.finish(device, read, Outcome::kDone);
  }

  void run() {
    io::Timer end([this] { is_stopping = true; });
    loop->arm(end, kRunTime);
    while (reads.size() < depth) begin(reads.emplace_back(*this));
    loop->run();
  }

  Device& device;
  std::unique_ptr<io::Loop> loop;
  std::size_t depth;
  std::uint64_t users;
  DeviceBatch batch{*loop};
  FileQos qos{};
  std::deque<Read> reads{};
  std::minstd_rand random{std::random_device()()};
  std::size_t running = depth;
  bool is_stopping = false;
  std::uint64_t done = 0;
};

void measure(unsigned threads, std::size_t depth, std::uint64_t users) {
  auto loops = io::Loop::create_many(threads).value();
  Options options;
  options.policy.classes = {{"default", 1}};
  // It takes 256 reads at a time, and the rest wait in the scheduler.
  const DeviceProfile nvme{std::chrono::microseconds(80), 7e9, 256};
  Device device(options, nvme, *loops.front());
  lock_times = {&device, {}};
  std::deque<Reader> readers;
  for (auto& loop : loops) readers.emplace_back(device, std::move(loop), depth, users);
  std::vector<std::jthread> running;
  running.reserve(threads);
  for (Reader& each : readers) running.emplace_back([&each] { each.run(); });
  running.clear();

  double reads = 0;
  for (const Reader& each : readers) reads += static_cast<double>(each.done);
  const double held = static_cast<double>(lock_times.held.count()) / reads;
  fmt::print("| {} | {} | {} | {:.2f} | {:.0f} | {:.0f} ns | {:.1f} |\n", threads, depth, users,
             reads / kRunTime.count() / 1e6, reads / static_cast<double>(lock_times.taken), held,
             1e3 / held);
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the linker's names
extern "C" {
int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t* mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
  const int result = __real_pthread_mutex_lock(mutex);
  if (lock_times.is_of_device(mutex)) lock_times.taken_at = io::Clock::now();
  return result;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t* mutex) {
  if (lock_times.is_of_device(mutex)) {
    lock_times.held += io::Clock::now() - lock_times.taken_at;
    ++lock_times.taken;
  }
  return __real_pthread_mutex_unlock(mutex);
}
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

// NOLINTNEXTLINE(bugprone-exception-escape): a loop that cannot be made ends it
int main() {
  for (const unsigned threads : {1U, std::max(io::usable_cores(), 2U)}) {
    measure(threads, 64, 1);
    measure(threads, 512, 1);
    measure(threads, 512, 100);
  }
}
