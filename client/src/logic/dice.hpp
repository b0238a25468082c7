#pragma once

#include <cstdint>

namespace nrs::client {

/// SplitMix64. The standard generators either take kilobytes for each file, or begin alike for
/// seeds that are close.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_(seed) {}

  std::uint64_t roll() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31U);
  }

  bool happens(double chance) { return static_cast<double>(roll() >> 11U) < chance * 0x1p53; }

 private:
  std::uint64_t state_;
};

}  // namespace nrs::client
