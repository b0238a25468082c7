#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "io/src/random.hpp"

namespace nrs::load {

/// The place of `index` in a shuffle of the numbers below `count`, which `key` chooses.
std::uint64_t shuffled(std::uint64_t index, std::uint64_t count, std::uint64_t key);

/// How often each block, or each file, is chosen.
struct Distribution {
  enum class Kind : std::uint8_t { kUniform, kZipf, kPareto, kNormal, kZoned, kZonedAbsolute };

  /// So many percent of the draws go to a part of this size, in percent or in bytes.
  struct Zone {
    double draws = 0;
    double size = 0;
  };

  /// A rank below `count`. Zipf and Pareto favour the lowest, and the normal law the middle.
  /// `unit` is the bytes from one rank to the next.
  std::uint64_t draw(std::uint64_t count, std::uint64_t unit, io::Random& random) const;
  /// Like draw(), but as in fio the favoured ones lie apart. `key` says where.
  std::uint64_t draw_scattered(std::uint64_t count, std::uint64_t unit, io::Random& random,
                               std::uint64_t key) const;
  /// The bytes that absolute zones take; otherwise 0.
  [[nodiscard]] std::uint64_t extent() const;

  Kind kind = Kind::kUniform;
  /// Zipf's theta, Pareto's h, or how many percent of the range the normal law is widened by.
  double parameter = 0;
  /// Where the most favoured one lies, from 0 to 1.
  std::optional<double> center{};
  std::vector<Zone> zones{};
};

}  // namespace nrs::load
