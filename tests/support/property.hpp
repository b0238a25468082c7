#pragma once

#include <cstdlib>

#include <doctest/doctest.h>
#include <rapidcheck.h>

namespace nrs::test {

/// Fails the test case unless `property` holds for generated inputs. The seed is fixed; to explore,
/// set RC_PARAMS, as in RC_PARAMS="seed=7 max_success=100000".
template <class Property>
void check_property(Property property) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): property tests start no threads
  setenv("RC_PARAMS", "seed=1 max_success=200 max_size=200", /*replace=*/0);
  CHECK(rc::check(property));
}

/// Generates a number from `low` to `high`, evenly at every test size.
template <class Number>
rc::Gen<Number> between(Number low, Number high) {
  return rc::gen::resize(rc::kNominalSize,
                         rc::gen::inRange<Number>(low, static_cast<Number>(high + 1)));
}

}  // namespace nrs::test
