#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>

#include <nrs/request.hpp>

namespace nrs::client {

using namespace std::chrono_literals;

/// Counts the servers of one file from 0, in the order they became known.
using SourceId = std::size_t;

/// How a file chooses and uses its sources. The defaults are the design of CMS's client.
struct BalancerConfig {
  static constexpr Duration kUnknownQuality = 260ms;  // a piece at 1 MB/s, and 10 ms
  static constexpr Duration kWorstQuality = 5130ms;   // a piece at 50 kB/s, and 10 ms
  static constexpr int kWorstRatio = 10;
  static constexpr int kSpeculationRatio = 4;
  static constexpr double kProbeChance = 0.0025;  // for each MiB

  // These five shrink with `min_time_scale`.
  static constexpr Duration kInterval = 1min;
  static constexpr Duration kGrace = 5s;
  static constexpr Duration kSearchInterval = 5s;
  static constexpr Duration kSearchPause = 2min;
  static constexpr Duration kSwapHold = 2min;

  /// More sources would keep each server's TCP window and read-ahead small.
  std::size_t max_active = 2;
  /// Times shrink by the ratio of the best quality to kUnknownQuality, down to this.
  double min_time_scale = 1;
  /// What an interval counts for in the quality, against the one after it.
  double older_weight = 1;
  /// A source that answers within this is not slow, whatever the others do.
  Duration jitter{};
  /// How many times better an inactive source must be to displace an active one.
  int swap_ratio = 1;
  /// How often a disabled source is opened again before a read fails.
  int retries = 0;
  /// Speculation and probes stay within this part of the bytes read. In return, they need not wait
  /// for an idle source.
  std::optional<double> speculation_budget{};
  /// See split().
  std::uint64_t piece_alignment = 0;

  bool trusts_new_sources = false;  ///< one is as good as the best, until it answers
  bool opens_listed_at_once = false;
  bool splits_by_quality = false;
  bool steals_from_oldest_read = false;
  bool penalises_victims = false;
  bool fills_links = false;  ///< if not, a source reads one piece at a time
  bool sets_stalled_aside = false;

  static constexpr BalancerConfig cms() { return {}; }

  static constexpr BalancerConfig adaptive() {
    return {.min_time_scale = 0.02,
            .older_weight = 0.5,
            .jitter = 10ms,
            .swap_ratio = 2,
            .retries = 3,
            .speculation_budget = 0.01,
            .trusts_new_sources = true,
            .opens_listed_at_once = true,
            .splits_by_quality = true,
            .steals_from_oldest_read = true,
            .penalises_victims = true,
            .fills_links = true,
            .sets_stalled_aside = true};
  }
};

inline Duration scaled(Duration time, double factor) {
  return std::chrono::duration_cast<Duration>(time * factor);
}

}  // namespace nrs::client
