#include <stdexcept>

#include <fmt/core.h>

#include <nrs/device.hpp>

namespace nrs {
namespace {

using namespace std::chrono_literals;

void validate(const DeviceProfile& profile) {
  if (profile.positioning < 0s || profile.positioning > 60s) {
    throw std::invalid_argument("a device's positioning time must be between 0 and 60 s");
  }
  const bool bandwidth_is_sane =
      profile.bytes_per_second >= 1e3 && profile.bytes_per_second <= 1e13;
  if (!bandwidth_is_sane) {
    throw std::invalid_argument("a device's bandwidth must be between 1 kB/s and 10 TB/s");
  }
  if (profile.parallelism == 0 || profile.parallelism > DeviceProfile::kMaxParallelism) {
    throw std::invalid_argument(fmt::format("a device's parallelism must be between 1 and {}",
                                            DeviceProfile::kMaxParallelism));
  }
}

}  // namespace

void DeviceModel::set_profile(const DeviceProfile& profile) {
  validate(profile);
  profile_ = profile;
  seek_cost_ = profile.positioning / profile.parallelism;
  nanoseconds_per_byte_ = 1e9 / profile.bytes_per_second;
}

}  // namespace nrs
