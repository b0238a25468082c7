// What paces a job of nrs load and ends it, in virtual time.

#include <deque>
#include <set>

#include "tests/support/property.hpp"
#include "tests/support/results.hpp"
#include "tools/load/depth_search.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/pacer.hpp"
#include "tools/load/sparse_bitmap.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using Step = load::DepthSearch::Step;

load::Job job_with(const std::vector<std::string>& flags) {
  return must(load::read_workload(flags)).jobs.at(0);
}

/// Drives a search against a device that serves one request each millisecond, in order.
Step search_until_it_ends(load::DepthSearch& search, int most_requests) {
  std::deque<Time> issued;
  Time now;
  for (int i = 0; i < most_requests; ++i) {
    while (issued.size() < search.depth()) issued.push_back(now);
    now += 1ms;
    const Step step = search.count(issued.front(), now);
    if (step == Step::kFound || step == Step::kUnreachable) return step;
    issued.pop_front();
  }
  return Step::kGoOn;
}

TEST_CASE("latency_target finds the deepest queue that meets it") {
  check_property([] {
    const auto most = *between<std::uint32_t>(1, 100);
    const auto target = *between<std::uint32_t>(1, 120);
    load::DepthSearch search({.target = target * 1ms, .window = *between(0, 300) * 1ms}, most);
    RC_ASSERT(search_until_it_ends(search, 100'000) == Step::kFound);
    RC_ASSERT(search.depth() == std::min(target, most));
  });
  load::DepthSearch hopeless({.target = 900us, .window = 1s}, 8);
  CHECK(search_until_it_ends(hopeless, 100) == Step::kUnreachable);
}

TEST_CASE("with latency_run, the job goes on at about that depth") {
  load::DepthSearch search({.target = 20ms, .window = 100ms, .run = true}, 64);
  CHECK(search_until_it_ends(search, 20'000) == Step::kGoOn);
  CHECK((search.depth() == 20 || search.depth() == 21));
}

TEST_CASE("a rate is steady when a whole window of it is within the limit") {
  const auto samples_until_steady = [](const char* criterion, const std::vector<double>& rates) {
    const load::Job job = job_with({std::string("--ss=") + criterion, "--ss_dur=4"});
    load::SteadyState state(job.steadystate);
    for (std::size_t i = 0; i < rates.size(); ++i) {
      state.add({rates[i], 4096 * rates[i]});
      if (state.is_attained()) return i + 1;
    }
    return std::size_t{0};
  };
  const std::vector<double> settling{900, 500, 130, 104, 96, 104, 96, 100, 100, 100, 100};
  CHECK(samples_until_steady("iops:5%", settling) == 7);
  CHECK(samples_until_steady("iops:3.5", settling) == 10);
  CHECK(samples_until_steady("bw:20k", settling) == 7);
  CHECK(samples_until_steady("iops_slope:1", settling) == 8);
  CHECK(samples_until_steady("bw_slope:1%", {100, 98, 96, 94, 92, 90}) == 0);
  CHECK(samples_until_steady("iops:5", {0, 0, 0, 0, 0}) == 0);
}

TEST_CASE("reads and writes keep to their own rates") {
  const load::Job job = job_with({"--rw=rw", "--rate=1200k,", "--rate_iops=,100"});
  load::Pacer pacer(job, 1);
  pacer.start({});
  load::ByDirection<int> made;
  for (Time now; now < Time(10s);) {
    const Direction direction = pacer.choose_direction(now);
    now = std::max(now, pacer.due(direction));
    pacer.count(direction, 4096);
    ++made[direction];
  }
  CHECK(made.read == doctest::Approx(3000).epsilon(0.001));
  CHECK(made.write == doctest::Approx(1000).epsilon(0.002));
}

TEST_CASE("rate_min fails a job in the first cycle that is too slow, once it has settled") {
  const load::Job job = job_with({"--rate_min=400k"});
  load::RateFloor floor(job);
  floor.start({});
  Time now;
  Result<> outcome;
  while (outcome) {
    now += now < Time(1s) || now >= Time(10s) ? 20ms : 5ms;
    outcome = floor.count(Direction::kRead, 4096, now);
  }
  CHECK(now == Time(11s));
  CHECK(error_of(outcome) == "rate_min is 409600 B/s, but its reads got 204800");
}

TEST_CASE("rate_min counts a stall that began early, and not the time of verifying") {
  const load::Job job = job_with({"--rate_iops_min=100"});
  load::RateFloor stalled(job);
  stalled.start({});
  CHECK(stalled.count(Direction::kRead, 4096, Time(1900ms)));
  CHECK_FALSE(stalled.count(Direction::kRead, 4096, Time(60s)));

  const auto rounds_until_it_fails = [&job](Duration interval) {
    load::RateFloor floor(job);
    floor.start({});
    Time now;
    for (int request = 1; request <= 1000; ++request) {
      now += interval;
      if (!floor.count(Direction::kRead, 4096, now)) return request / 10;
      if (request % 10 != 0) continue;
      floor.skip(now, now + 5s);
      now += 5s;
    }
    return 0;
  };
  CHECK(rounds_until_it_fails(10ms) == 0);
  CHECK(rounds_until_it_fails(20ms) == 6);
}

TEST_CASE("a job that is at its rate_min, give or take a request, goes on") {
  const load::Job job = job_with({"--rate_iops_min=100"});
  load::RateFloor floor(job);
  floor.start({});
  for (int i = 0; i < 1000; ++i) {
    REQUIRE(floor.count(Direction::kRead, 4096, Time(i * 10ms + i % 7 * 1ms)));
  }
}

TEST_CASE("a sparse bitmap is a set of numbers") {
  check_property([] {
    load::SparseBitmap bitmap;
    std::set<std::uint64_t> model;
    for (int i = 0; i < 100; ++i) {
      const std::uint64_t number = (*between<std::uint64_t>(0, 2) << 40U) + 31 * *between(0U, 9U);
      if (*rc::gen::arbitrary<bool>()) {
        RC_ASSERT(bitmap.insert(number) == model.insert(number).second);
      } else {
        RC_ASSERT(bitmap.erase(number) == (model.erase(number) == 1));
      }
      RC_ASSERT(bitmap.contains(number) == model.contains(number));
      RC_ASSERT(bitmap.empty() == model.empty());
      if (!model.empty()) RC_ASSERT(bitmap.lowest() == *model.begin());
    }
  });
}

}  // namespace
}  // namespace nrs::test
