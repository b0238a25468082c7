#pragma once

#include <algorithm>

#include "client/src/logic/balancer_config.hpp"
#include "io/src/random.hpp"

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
      draw.probe |= random_.fraction() < Rules::kProbeChance;
      draw.open |= random_.fraction() < Rules::kProbeChance;
    }
    return draw;
  }

  /// One piece may be read on credit, so that a file's first read can be raced too.
  [[nodiscard]] bool permits() const { return !share_ || credit_ >= 0; }
  void spend(std::uint64_t bytes) { credit_ -= static_cast<double>(bytes); }

 private:
  static constexpr std::uint64_t kMiB = 1 << 20;
  static constexpr double kMaxCredit = 16 * kMiB;

  std::optional<double> share_;
  io::Random random_;
  double credit_ = 0;
  std::uint64_t undrawn_ = 0;
};

}  // namespace nrs::client
