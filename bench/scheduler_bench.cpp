// The cost of one request to the scheduler: enqueue, next and complete, with a steady backlog.
// instructions.py counts the same cycles under callgrind.

#include <random>
#include <string>
#include <tuple>
#include <vector>

#include <benchmark/benchmark.h>

#include <nrs/scheduler.hpp>

namespace {

constexpr std::uint32_t kLength = 256 << 10;

struct Workload {
  const char* policy;
  std::uint64_t objects;
  std::size_t queued;
  bool sequential;
  std::uint64_t tenants;
};

/// Each finished request is asked again: further on in its object, or anywhere in any object.
/// The scheduler has its defaults, so it is also learning the device.
class ClosedLoop {
 public:
  explicit ClosedLoop(const Workload& workload)
      : workload_(workload),
        requests_(workload.queued),
        scheduler_({.name = workload.policy, .classes = {{"a", 70}, {"b", 30}}}) {
    for (std::size_t i = 0; i < requests_.size(); ++i) {
      requests_[i].object = i % workload.objects;
      requests_[i].offset = i / workload.objects * kLength;
      requests_[i].length = kLength;
      ask_again(requests_[i]);
    }
    for (std::size_t i = 0; i < requests_.size(); ++i) cycle();
  }

  void cycle() {
    using namespace std::chrono_literals;
    nrs::Decision decision = scheduler_.next(now_);
    // A policy may keep the device waiting for a class that usually comes straight back.
    for (; decision.request == nullptr; decision = scheduler_.next(now_)) now_ = decision.retry_at;
    nrs::Request& request = *decision.request;
    const bool in_place = request.object == head_object_ && request.offset == head_offset_;
    head_object_ = request.object;
    head_offset_ = request.offset + kLength;
    now_ += in_place ? 500us : 2500us;
    scheduler_.complete(request, now_);
    ask_again(request);
  }

 private:
  void ask_again(nrs::Request& request) {
    if (workload_.sequential) {
      request.offset += workload_.queued / workload_.objects * kLength;
    } else {
      request.object = random_() % workload_.objects;
      request.offset = random_() * kLength;
    }
    request.class_id = request.object % 2;
    request.tenant = request.object % workload_.tenants;
    scheduler_.enqueue(request, now_);
  }

  Workload workload_;
  std::vector<nrs::Request> requests_;
  nrs::Scheduler scheduler_;
  nrs::Time now_;
  std::minstd_rand random_{1};
  std::uint64_t head_object_ = 0;
  std::uint64_t head_offset_ = 0;
};

// Kept out of line: callgrind starts counting when this function is entered.
[[gnu::noinline]] void measured_cycles(benchmark::State& state, ClosedLoop& loop) {
  while (state.KeepRunning()) loop.cycle();
}

void run(benchmark::State& state, const Workload& workload) {
  ClosedLoop loop(workload);
  measured_cycles(state, loop);
}

}  // namespace

int main(int argc, char** argv) {
  for (const char* policy : {"fcfs", "greedy", "frr", "timeslice"}) {
    for (const auto& [objects, queued, tenants] : {std::tuple{1000U, 8000U, 1U},
                                                   {1000U, 8000U, 1000U},
                                                   {32'000U, 1'000'000U, 1U},
                                                   {100'000U, 800'000U, 100'000U}}) {
      for (const bool sequential : {true, false}) {
        const std::string name = std::string(policy) + "/objects:" + std::to_string(objects) +
                                 "/queued:" + std::to_string(queued) +
                                 "/tenants:" + std::to_string(tenants) +
                                 (sequential ? "/sequential" : "/random");
        benchmark::RegisterBenchmark(name.c_str(), run,
                                     Workload{policy, objects, queued, sequential, tenants})
            ->Iterations(500'000);
      }
    }
  }
  benchmark::Initialize(&argc, argv);
  return benchmark::RunSpecifiedBenchmarks() > 0 ? 0 : 1;
}
