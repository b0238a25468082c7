#include "tools/common/report/histogram.hpp"

#include <array>
#include <numeric>

#include "tests/support/property.hpp"
#include "tools/common/report/timeline.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE("a percentile of merged histograms is within 1% of the true one") {
  check_property([] {
    std::array<report::Histogram, 2> halves;
    std::vector<std::uint64_t> values(100);
    for (std::uint64_t& value : values) {
      value = *between<std::uint64_t>(0, std::uint64_t{1} << *between(1U, 62U));
      halves.at(value % 2).add(value);
    }
    halves[0].merge(halves[1]);
    std::ranges::sort(values);
    const std::size_t percent = *between<std::size_t>(1, 100);
    const std::uint64_t truth = values[percent - 1];
    const std::uint64_t given = halves[0].percentile(static_cast<double>(percent));
    RC_ASSERT(std::max(truth, given) - std::min(truth, given) <= truth / 100);
    RC_ASSERT(halves[0].min() == values.front() && halves[0].max() == values.back());
  });
}

TEST_CASE("mean and deviation") {
  report::Histogram histogram;
  CHECK(histogram.min() + histogram.max() + histogram.percentile(50) == 0);
  for (const std::uint64_t value : {2U, 4U, 6U}) histogram.add(value);
  CHECK(histogram.mean() == 4);
  CHECK(histogram.standard_deviation() == 2);
}

TEST_CASE("a timeline stays bounded and loses nothing") {
  report::Timeline hour;
  for (auto time = 0s; time < 1h; ++time) hour.add(time, 1);
  report::Timeline moment;
  moment.add(150ms, 7);
  moment.merge(hour);
  CHECK(moment.step() == 25'600ms);
  CHECK(moment.amounts().front() == 7 + 26);
  CHECK(std::reduce(moment.amounts().begin(), moment.amounts().end()) == 3607);
}

}  // namespace
}  // namespace nrs::test
