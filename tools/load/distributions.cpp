#include "tools/load/distributions.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace nrs::load {

// A Feistel network permutes a power of four. Applying it until the result is in range again
// permutes the range.
std::uint64_t shuffled(std::uint64_t index, std::uint64_t count, std::uint64_t key) {
  const auto half_bits = static_cast<unsigned>(std::bit_width(count - 1) + 1) / 2;
  const std::uint64_t half_mask = (std::uint64_t{1} << half_bits) - 1;
  do {
    for (std::uint64_t round = 1; round <= 4; ++round) {
      const std::uint64_t low = index & half_mask;
      const std::uint64_t noise = io::Random::mix(low ^ (key + (round << 56U))) & half_mask;
      index = (low << half_bits) | ((index >> half_bits) ^ noise);
    }
  } while (index >= count);
  return index;
}

Zipf::Zipf(std::uint64_t count, double theta) : count_(static_cast<double>(count)), theta_(theta) {}

double Zipf::integral(double x) const { return std::pow(x, 1 - theta_) / (1 - theta_); }

// Rejection-inversion: invert the integral of the weight, round to a rank, and accept the part of
// that rank's area which is as large as its weight. It needs no table.
std::uint64_t Zipf::draw(io::Random& random) const {
  const double lowest = integral(1.5) - 1;
  const double highest = integral(count_ + 0.5);
  for (;;) {
    const double area = lowest + random.fraction() * (highest - lowest);
    const double x = std::pow(area * (1 - theta_), 1 / (1 - theta_));
    const double rank = x >= 1.5 ? std::min(std::round(x), count_) : 1;
    if (rank == 1 || area >= integral(rank + 0.5) - std::pow(rank, -theta_)) {
      return static_cast<std::uint64_t>(rank) - 1;
    }
  }
}

}  // namespace nrs::load
