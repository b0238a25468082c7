#pragma once

#include <deque>
#include <stdexcept>
#include <vector>

#include <nrs/scheduler.hpp>

namespace nrs::test {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

/// Round numbers: a seek takes 2 ms, and each kUnit of data 1 ms.
constexpr std::uint32_t kUnit = 1000;
constexpr DeviceProfile kSlowDisk{2ms, 1e6, 1};

struct Ask {
  std::uint64_t object = 0;
  std::uint64_t block = 0;  // the offset, in kUnit
  Direction direction = Direction::kRead;
  std::uint16_t class_id = 0;
  Duration service_limit{};
  std::uint32_t length = kUnit;
  std::uintptr_t merge_key = 0;
  std::uint64_t tenant = 0;
  Duration own_cost{};
};

struct Numbered : Request {
  int id = 0;
};

/// A scheduler before a device that serves one request at a time, in virtual time.
class Harness {
 public:
  explicit Harness(const PolicyConfig& config, const DeviceProfile& profile = kSlowDisk,
                   const PolicyRegistry& registry = {})
      : scheduler(config, profile, registry) {}

  /// Requests are numbered from 0.
  Numbered& add(const Ask& ask) {
    Numbered& request = requests.emplace_back();
    request.id = static_cast<int>(requests.size()) - 1;
    request.object = ask.object;
    request.offset = ask.block * kUnit;
    request.length = ask.length;
    request.direction = ask.direction;
    request.class_id = ask.class_id;
    request.service_limit = ask.service_limit;
    request.merge_key = ask.merge_key;
    request.tenant = ask.tenant;
    request.own_cost = ask.own_cost;
    scheduler.enqueue(request, now);
    return request;
  }

  /// Serves the next request to its end, after any wait that the policy asks for.
  Numbered& serve() {
    Decision decision = scheduler.next(now);
    for (; decision.request == nullptr; decision = scheduler.next(now)) {
      if (decision.retry_at == Time::max()) throw std::runtime_error("the queue is stranded");
      now = decision.retry_at;
    }
    auto& request = static_cast<Numbered&>(*decision.request);
    now += scheduler.device().busy();
    scheduler.complete(request, now);
    return request;
  }

  /// Serves the next request and, like a sequential reader, asks for the one `depth` further on.
  Numbered& serve_and_refill(std::uint64_t depth) {
    Numbered& done = serve();
    add({done.object, done.offset / kUnit + depth, done.direction, done.class_id,
         done.service_limit, done.length, 0, done.tenant, done.own_cost});
    return done;
  }

  /// Queues `depth` consecutive requests, starting with `first`.
  void add_stream(Ask first, std::uint64_t depth) {
    for (; depth > 0; --depth, ++first.block) add(first);
  }

  /// Serves everything, and returns the numbers in the order served.
  std::vector<int> drain() {
    std::vector<int> order;
    while (scheduler.queued() > 0) order.push_back(serve().id);
    return order;
  }

  std::deque<Numbered> requests;
  Scheduler scheduler;
  Time now;
};

}  // namespace nrs::test
