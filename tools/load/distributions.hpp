#pragma once

#include <cstdint>

#include "io/src/random.hpp"

namespace nrs::load {

/// The place of `index` in a shuffle of the numbers below `count`, which `key` chooses.
std::uint64_t shuffled(std::uint64_t index, std::uint64_t count, std::uint64_t key);

/// Draws ranks from 0 to count - 1, rank r with a weight of 1 / (r + 1)^theta.
class Zipf {
 public:
  Zipf(std::uint64_t count, double theta);
  std::uint64_t draw(io::Random& random) const;

 private:
  [[nodiscard]] double integral(double x) const;

  double count_;
  double theta_;
};

}  // namespace nrs::load
