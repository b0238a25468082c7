#include <vector>

#include <nrs/throttle.hpp>

#include "tests/support/property.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE("the slower of the two rates holds") {
  Throttle throttle({.bytes_per_second = 1000, .requests_per_second = 2});
  CHECK(throttle.reserve(1, 1, Time(0s)) == Time(0s));
  CHECK(throttle.reserve(3000, 1, Time(0s)) == Time(400ms));
  CHECK(throttle.reserve(1, 1, Time(0s)) == Time(3300ms));
}

TEST_CASE("a refund frees the time for the next booking") {
  Throttle throttle({.bytes_per_second = 1000});
  CHECK(throttle.reserve(1000, 1, Time(0s)) == Time(0s));
  CHECK(throttle.reserve(9000, 1, Time(0s)) == Time(900ms));
  throttle.refund(9000, 1);
  CHECK(throttle.reserve(1, 1, Time(0s)) == Time(900ms));
}

TEST_CASE("no limit never waits, and a senseless one is refused") {
  Throttle unlimited({});
  for (int i = 0; i < 3; ++i) CHECK(unlimited.reserve(UINT32_MAX, 1, Time(1s)) == Time(1s));
  CHECK_THROWS(Throttle({.bytes_per_second = -1}));
}

TEST_CASE("no span of time sees more than its rate, the burst and one request") {
  check_property([] {
    Throttle throttle({.bytes_per_second = 1000, .requests_per_second = 10});
    std::vector<std::pair<Time, std::uint32_t>> starts;
    Time now;
    for (int i = *between(1, 40); i > 0; --i) {
      now += 1ms * *rc::gen::element(0, 0, 30, 5000);
      const auto bytes = *rc::gen::element(0U, 10U, 100U, 2000U);
      starts.emplace_back(throttle.reserve(bytes, 1, now), bytes);
    }
    for (std::size_t first = 0; first < starts.size(); ++first) {
      Duration bytes_time{};
      for (std::size_t last = first + 1; last < starts.size(); ++last) {
        bytes_time += 1ms * starts[last - 1].second;
        const Duration allowed = starts[last].first - starts[first].first + 100ms + 1us;
        RC_ASSERT(bytes_time <= allowed);
        RC_ASSERT(100ms * static_cast<int>(last - first) <= allowed);
      }
    }
  });
}

}  // namespace
}  // namespace nrs::test
