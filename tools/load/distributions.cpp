#include "tools/load/distributions.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace nrs::load {
namespace {

// Rank r has a weight of 1 / (r + 1)^theta. Rejection-inversion: invert the integral of the weight,
// round to a rank, and accept the part of that rank's area which is as large as its weight. It
// needs no table.
double draw_zipf(double count, double theta, io::Random& random) {
  const auto integral = [theta](double x) { return std::pow(x, 1 - theta) / (1 - theta); };
  const double lowest = integral(1.5) - 1;
  const double highest = integral(count + 0.5);
  for (;;) {
    const double area = lowest + random.fraction() * (highest - lowest);
    const double x = std::pow(area * (1 - theta), 1 / (1 - theta));
    const double rank = x >= 1.5 ? std::min(std::round(x), count) : 1;
    if (rank == 1 || area >= integral(rank + 0.5) - std::pow(rank, -theta)) return rank - 1;
  }
}

// The first part h of the ranks gets the part 1 - h of the draws.
double draw_pareto(double count, double h, io::Random& random) {
  return (count - 1) * std::pow(random.fraction(), std::log(h) / std::log1p(-h));
}

// As in fio: the mean of twelve uniform draws, so a twelfth of the range is the deviation, and a
// uniform draw over up to half of the range on top.
double draw_normal(double count, double widening_percent, io::Random& random) {
  constexpr int kDraws = 12;
  double place = std::min(widening_percent / 100, 0.5) * (random.fraction() - 0.5);
  for (int i = 0; i < kDraws; ++i) place += random.fraction() / kDraws;
  return count * place;
}

double draw_zoned(const std::vector<Distribution::Zone>& zones, double ranks_per_size,
                  io::Random& random) {
  double percent = 100 * random.fraction();
  double start = 0;
  auto zone = zones.begin();
  for (; zone + 1 != zones.end() && percent >= zone->draws; ++zone) {
    percent -= zone->draws;
    start += zone->size;
  }
  return ranks_per_size * (start + zone->size * random.fraction());
}

}  // namespace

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

std::uint64_t Distribution::draw(std::uint64_t count, std::uint64_t unit,
                                 io::Random& random) const {
  const auto range = static_cast<double>(count);
  double rank = 0;
  switch (kind) {
    case Kind::kUniform: return random.below(count);
    case Kind::kZipf: rank = draw_zipf(range, parameter, random); break;
    case Kind::kPareto: rank = draw_pareto(range, parameter, random); break;
    case Kind::kNormal: rank = draw_normal(range, parameter, random); break;
    case Kind::kZoned: rank = draw_zoned(zones, range / 100, random); break;
    case Kind::kZonedAbsolute:
      rank = draw_zoned(zones, 1 / static_cast<double>(unit), random);
      break;
  }
  const std::uint64_t drawn =
      std::min(static_cast<std::uint64_t>(std::clamp(rank, 0.0, range)), count - 1);
  if (!center) return drawn;
  const double shift = *center + (kind == Kind::kNormal ? 0.5 : 0);
  return (drawn + static_cast<std::uint64_t>(range * shift)) % count;
}

std::uint64_t Distribution::draw_scattered(std::uint64_t count, std::uint64_t unit,
                                           io::Random& random, std::uint64_t key) const {
  const std::uint64_t rank = draw(count, unit, random);
  if (kind == Kind::kUniform || !zones.empty()) return rank;
  const std::uint64_t place = shuffled(rank, count, key);
  if (!center) return place;
  const auto favoured = static_cast<std::uint64_t>(static_cast<double>(count) * *center) % count;
  return (place + count - shuffled(favoured, count, key) + favoured) % count;
}

std::uint64_t Distribution::extent() const {
  double bytes = 0;
  for (const Zone& zone : zones) bytes += kind == Kind::kZonedAbsolute ? zone.size : 0;
  return static_cast<std::uint64_t>(std::min(bytes, 0x1p63));
}

}  // namespace nrs::load
