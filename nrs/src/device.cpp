#include <stdexcept>

#include <fmt/core.h>

#include <nrs/device.hpp>

namespace nrs {
namespace {

using namespace std::chrono_literals;

// One request in service and one behind it, so the device never waits for the daemon.
constexpr std::size_t kMinWindow = 2;
constexpr std::size_t kMaxWindow = 256;
// Work handed over ahead of need. It covers the daemon's reaction to a completion; any more would
// only be work that the policy can no longer reorder.
constexpr Duration kReactionTime = 2ms;

void validate(const DeviceProfile& profile) {
  if (profile.positioning < 0s || profile.positioning > 60s) {
    throw std::invalid_argument("a device's positioning time must be between 0 and 60 s");
  }
  const bool bandwidth_is_sane =
      profile.bytes_per_second >= 1e3 && profile.bytes_per_second <= 1e13;
  if (!bandwidth_is_sane) {
    throw std::invalid_argument("a device's bandwidth must be between 1 kB/s and 10 TB/s");
  }
  if (profile.parallelism == 0 || profile.parallelism > kMaxWindow) {
    throw std::invalid_argument(
        fmt::format("a device's parallelism must be between 1 and {}", kMaxWindow));
  }
}

}  // namespace

DeviceModel::DeviceModel(const DeviceProfile& profile) : profile_(profile) {
  validate(profile);
  seek_cost_ = profile.positioning / profile.parallelism;
  nanoseconds_per_byte_ = 1e9 / profile.bytes_per_second;
  window_ = kReactionTime + seek_cost_ * (profile.parallelism - 1);
}

bool DeviceModel::has_room() const {
  return in_flight_ < kMinWindow || (busy_ < window_ && in_flight_ < kMaxWindow);
}

Duration DeviceModel::start(const Request& request) {
  const Duration charged = cost(request);
  head_object_ = request.object;
  head_offset_ = request.offset + request.length;
  busy_ += charged;
  ++in_flight_;
  return charged;
}

void DeviceModel::finish(Duration cost) {
  busy_ -= cost;
  --in_flight_;
}

}  // namespace nrs
