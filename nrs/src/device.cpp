#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>

#include <nrs/device.hpp>

#include "nrs/src/window.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

// Every unit of an array seeks once in a turn, so turns are counted in positioning times. Long ones
// lose 2% of the device to that, and short ones 6%. Turns are long while a round of all streams
// stays within kRound, and are cut below the short ones only to keep it within kLongestRound.
constexpr Duration::rep kLongTurn = 48;
constexpr Duration::rep kShortTurn = 15;
constexpr Duration::rep kShortestTurn = 3;
constexpr Duration::rep kRound = 400;
constexpr Duration kLongestRound = 30s;
// Seeks cost flash next to nothing, but a turn should still hold a few large requests.
constexpr Duration kMinTurn = 1ms;
constexpr Duration kMaxTurn = 300ms;

void check_time(Duration time, std::string_view what) {
  if (time >= 0s && time <= 60s) return;
  throw std::invalid_argument(fmt::format("a device's {} must be between 0 and 60 s", what));
}

void check_bandwidth(double bytes_per_second) {
  if (bytes_per_second >= 1e3 && bytes_per_second <= 1e13) return;
  throw std::invalid_argument("a device's bandwidth must be between 1 kB/s and 10 TB/s");
}

void validate(const DeviceProfile& profile) {
  check_time(profile.positioning, "positioning time");
  check_time(profile.write_positioning, "positioning time");
  check_time(profile.sync, "time for a sync");
  check_time(profile.window, "window");
  check_bandwidth(profile.bytes_per_second);
  if (profile.write_bytes_per_second != 0) check_bandwidth(profile.write_bytes_per_second);
  if (profile.parallelism == 0 || profile.parallelism > DeviceProfile::kMaxParallelism) {
    throw std::invalid_argument(fmt::format("a device's parallelism must be between 1 and {}",
                                            DeviceProfile::kMaxParallelism));
  }
}

template <class Value>
Value stated_or(Value stated, Value derived) {
  return stated != Value() ? stated : derived;
}

}  // namespace

void DeviceModel::set_profile(const DeviceProfile& profile) {
  validate(profile);
  const Duration write_positioning = stated_or(profile.write_positioning, profile.positioning);
  profile_ = profile;
  costs_ = {{{profile.positioning / profile.parallelism, 1e9 / profile.bytes_per_second},
             {write_positioning / profile.parallelism,
              1e9 / stated_or(profile.write_bytes_per_second, profile.bytes_per_second)}}};
  sync_cost_ = stated_or(profile.sync, write_positioning);
  const Duration overlapped_seek = profile.parallelism > 1 ? profile.positioning : 0s;
  window_ =
      stated_or(profile.window, window_for(overlapped_seek + transfer_cost(Window::kLongRequest)));
}

Duration DeviceModel::turn(std::size_t streams) const {
  const auto count = static_cast<Duration::rep>(std::max<std::size_t>(streams, 1));
  const Duration positioning = profile_.positioning;
  const Duration efficient = positioning * std::clamp(kRound / count, kShortTurn, kLongTurn);
  const Duration bounded = std::max(kLongestRound / count, positioning * kShortestTurn);
  return std::clamp(std::min(efficient, bounded), kMinTurn, kMaxTurn);
}

}  // namespace nrs
