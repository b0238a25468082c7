#pragma once

#include <algorithm>

#include "client/src/logic/balancer_config.hpp"
#include "io/src/random.hpp"

namespace nrs::client {

/// Limits speculation and probes, which read a piece twice, to a fraction of the bytes read.
class SpeculationBudget {
 public:
  struct ProbeChoice {
    bool probe = false;
    bool open = false;
  };

  SpeculationBudget(const BalancerConfig& config, std::uint32_t seed)
      : share_(config.speculation_budget), random_(seed) {}

  /// Each MiB also has a small chance to start a probe of an inactive source, or of a new one.
  ProbeChoice add_credit(std::uint64_t bytes) {
    credit_ = std::min(credit_ + share_.value_or(0) * static_cast<double>(bytes), kMaxCredit);
    ProbeChoice choice;
    for (unsampled_bytes_ += bytes; unsampled_bytes_ >= kMiB; unsampled_bytes_ -= kMiB) {
      choice.probe |= random_.fraction() < BalancerConfig::kProbeChance;
      choice.open |= random_.fraction() < BalancerConfig::kProbeChance;
    }
    return choice;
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
  std::uint64_t unsampled_bytes_ = 0;
};

}  // namespace nrs::client
