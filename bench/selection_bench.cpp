// The time of one decision among 64 servers that all have the file.

#include <benchmark/benchmark.h>

#include "server/src/cluster/selector.hpp"

namespace {

using namespace nrs::server;

void decide(benchmark::State& state, const char* rule) {
  Selector selector({.selection = selection_rule(rule).value()});
  std::minstd_rand random(1);
  for (Slot slot = 0; slot < kSlots; ++slot) selector[slot].id = random();
  for ([[maybe_unused]] auto turn : state) {
    // Loads keep changing, so that the branches cannot be learned.
    selector[random() % kSlots].load = static_cast<unsigned>(random() % 100);
    benchmark::DoNotOptimize(selector.choose(~Slots{0}, AccessKind::kRead, nrs::Time()));
  }
}

}  // namespace

int main(int argc, char** argv) {
  for (const char* rule : {"two-pass", "weighted", "original", "best-seen"}) {
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library keeps it
    benchmark::RegisterBenchmark(rule, decide, rule);
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
