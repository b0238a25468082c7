#include <doctest/doctest.h>

#include <nrs/estimator.hpp>

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using enum Estimator::Method;

TEST_CASE("MAX gives the longest service time of the last 50 s, in steps of 10 s") {
  Estimator estimator;
  CHECK(estimator.estimate(kMax, Time(0s), 1) == 0s);
  estimator.record(Time(93s), Time(100s), 0s);
  estimator.record(Time(122s), Time(125s), 0s);
  CHECK(estimator.estimate(kMax, Time(149s), 1) == 7s);
  CHECK(estimator.estimate(kMax, Time(150s), 1) == 3s);
  estimator.record(Time(168s), Time(169s), 0s);
  CHECK(estimator.estimate(kMax, Time(169s), 1) == 3s);
  CHECK(estimator.estimate(kMax, Time(170s), 1) == 1s);
  CHECK(estimator.estimate(kMax, Time(1h), 1) == 0s);
}

TEST_CASE("LCF follows the trend of each sub-window's longest, where MAX lags") {
  Estimator estimator;
  // A request that arrives at t takes t / 4.
  for (Duration arrival = 8s; arrival <= 40s; arrival += 4s) {
    estimator.record(Time(arrival), Time(arrival + arrival / 4), 0s);
  }
  CHECK(estimator.estimate(kLcf, Time(52s), 1) == 13s);
  CHECK(estimator.estimate(kMax, Time(52s), 1) == 10s);
}

TEST_CASE("LCF gives one point as it is, and never less than zero") {
  Estimator estimator;
  estimator.record(Time(0s), Time(9s), 0s);
  CHECK(estimator.estimate(kLcf, Time(15s), 1) == 9s);
  estimator.record(Time(19s), Time(20s), 0s);
  CHECK(estimator.estimate(kLcf, Time(45s), 1) == 0s);
}

TEST_CASE("AET is the worst sub-window's work for each request, times the queue") {
  Estimator estimator;
  estimator.record(Time(0s), Time(1s), 10ms);
  estimator.record(Time(0s), Time(2s), 30ms);
  estimator.record(Time(0s), Time(15s), 5ms);
  CHECK(estimator.estimate(kAet, Time(15s), 1000) == 20s);
  CHECK(estimator.estimate(kAet, Time(55s), 1000) == 5s);
  CHECK(estimator.estimate(kAet, Time(15s), SIZE_MAX) == 24h);
}

TEST_CASE("an estimator needs a window") {
  CHECK_THROWS(Estimator(50s, 0));
  CHECK_THROWS(Estimator(0s, 5));
}

}  // namespace
}  // namespace nrs::test
