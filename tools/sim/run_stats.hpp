#pragma once

#include <array>

#include "tools/common/report/histogram.hpp"
#include "tools/common/report/html_page.hpp"
#include "tools/common/report/timeline.hpp"
#include "tools/sim/scenario.hpp"

namespace nrs::sim {

/// What the clients of one group have done, after the ramp.
struct GroupStats {
  /// Reading, or writing.
  struct Traffic {
    std::uint64_t bytes = 0;
    Duration busy{};  ///< the phases, from their opens to their last replies
  };

  std::array<Traffic, 2> traffic{};  ///< by Direction
  std::uint64_t requests = 0;
  std::uint64_t timed_out = 0;
  std::uint64_t failed = 0;
  report::Histogram latency_ns{};
  Duration longest_unanswered{};

  // Ramp included.
  report::Timeline timeline{};
  std::map<std::int64_t, std::uint64_t> bytes_by_epoch{};
  std::uint64_t source_bytes = 0;
  std::uint64_t wasted_bytes = 0;
  std::uint64_t probed_bytes = 0;
  std::size_t unfinished = 0;
};

struct ServerCounts {
  std::uint64_t requests = 0;
  std::uint64_t opens = 0;
};

/// All that a run has measured.
struct RunStats {
  /// A hot spot is judged by so many opens in a row.
  static constexpr std::size_t kBurst = 100;

  Duration elapsed{};
  std::vector<GroupStats> groups;
  std::vector<ServerCounts> servers;
  std::array<Duration, 2> busy{};        ///< by Direction: while any group was in such a phase
  std::array<std::uint64_t, 2> seeks{};  ///< by Direction, after the ramp
  std::uint64_t most_opens_in_burst = 0;
  unsigned highest_load = 0;
  std::uint64_t longest_queue = 0;
  /// Seconds, and the requests queued at all servers.
  std::vector<report::Point> queue_lengths;
};

}  // namespace nrs::sim
