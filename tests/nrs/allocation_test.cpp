#include <cstdlib>
#include <random>

#include <doctest/doctest.h>

#include "tests/nrs/harness.hpp"

namespace {
std::size_t allocations = 0;
}  // namespace

// NOLINTBEGIN(*-no-malloc): these count what the whole test program allocates
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  ++allocations;
  return std::malloc(size);
}
void* operator new(std::size_t size) {
  if (void* memory = operator new(size, std::nothrow)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
// NOLINTEND(*-no-malloc)

namespace nrs::test {
namespace {

TEST_CASE("no policy allocates in steady state") {
  for (const char* name : {"fcfs", "frr", "greedy", "timeslice"}) {
    CAPTURE(name);
    const std::size_t at_start = allocations;
    Harness harness({.name = name, .classes = {{"a", 2}, {"b", 1}}});
    for (std::uint64_t i = 0; i < 500; ++i) {
      harness.add({.object = i,
                   .class_id = static_cast<std::uint16_t>(i % 2),
                   .service_limit = 1ms * (i % 3)});
    }
    const std::size_t warmed_up = allocations;

    std::minstd_rand random(1);
    const auto requeue = [&](Request& request) {
      request.object = random();
      harness.scheduler.enqueue(request, harness.now);
    };
    for (int i = 0; i < 10'000; ++i) {
      requeue(harness.serve());
      Request& victim = harness.requests[random() % harness.requests.size()];
      if (harness.scheduler.cancel(victim)) requeue(victim);
    }
    const std::size_t at_end = allocations;
    CHECK(warmed_up > at_start);
    CHECK(at_end == warmed_up);
  }
}

}  // namespace
}  // namespace nrs::test
