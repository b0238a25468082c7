#pragma once

#include <algorithm>
#include <random>

#include "client/src/logic/rules.hpp"

namespace nrs::client {

/// What the bytes that a file has read entitle it to read twice.
class Allowance {
 public:
  struct Draw {
    bool probe = false;
    bool open = false;
  };

  Allowance(const Rules& rules, std::uint32_t seed) : share_(rules.allowance), random_(seed) {}

  /// Each MiB also draws for a probe of an inactive source, and for one of a new source.
  Draw earn(std::uint64_t bytes) {
    credit_ = std::min(credit_ + share_.value_or(0) * static_cast<double>(bytes), kMaxCredit);
    Draw draw;
    for (undrawn_ += bytes; undrawn_ >= kMiB; undrawn_ -= kMiB) {
      draw.probe |= is_lucky();
      draw.open |= is_lucky();
    }
    return draw;
  }

  /// One piece may be read on credit, so that a file's first read can be raced too.
  [[nodiscard]] bool permits() const { return !share_ || credit_ >= 0; }
  void spend(std::uint64_t bytes) { credit_ -= static_cast<double>(bytes); }

 private:
  static constexpr std::uint64_t kMiB = 1 << 20;
  static constexpr double kMaxCredit = 16 * kMiB;

  bool is_lucky() {
    return static_cast<double>(random_()) < Rules::kProbeChance * std::mt19937::max();
  }

  std::optional<double> share_;
  std::mt19937 random_;
  double credit_ = 0;
  std::uint64_t undrawn_ = 0;
};

}  // namespace nrs::client
