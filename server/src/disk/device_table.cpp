#include "server/src/disk/device_table.hpp"

#include <sys/stat.h>

#include "io/src/fail.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/disk/kernel_settings.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::seconds kSettingsLifetime{10};

Result<std::string> disk_of_directory(const std::string& directory) {
  struct stat about{};
  if (stat(directory.c_str(), &about) != 0) return fail_errno(directory);
  return disk_of(about.st_dev);
}

}  // namespace

Result<> DeviceTable::check_profiles(const Options& options) {
  std::map<std::string, std::string> directories;  // by disk
  for (const auto& [directory, profile] : options.directory_devices) {
    const Result<std::string> disk = disk_of_directory(directory);
    if (!disk) {
      return fail(std::errc::invalid_argument, "directory-device: {}", disk.error().message);
    }
    const std::string& first = directories.try_emplace(*disk, directory).first->second;
    if (options.directory_devices.at(first) == profile) continue;
    return fail(std::errc::invalid_argument,
                "directory-device: {} and {} are both on {}, which can have one profile", first,
                directory, *disk);
  }
  return {};
}

const std::optional<DeviceProfile>& DeviceTable::profile_of(const std::string& name) const {
  const auto own = profiles_.find(name);
  return own != profiles_.end() ? own->second : options_.device;
}

Device& DeviceTable::find_or_add(const std::string& name, io::Loop& timer_loop) {
  return by_name_.try_emplace(name, options_, profile_of(name), timer_loop).first->second;
}

Device* DeviceTable::find_known(dev_t number) {
  const std::lock_guard lock(mutex_);
  const auto disk = disks_.find(number);
  return disk != disks_.end() ? &by_name_.at(disk->second) : nullptr;
}

// Loops take `mutex_`, so it is not held while /sys and /proc are read.
Device& DeviceTable::find(dev_t number, io::Loop& timer_loop) {
  const std::lock_guard one_at_a_time(settings_mutex_);
  Device* device = find_known(number);
  if (device != nullptr && !are_settings_due()) return *device;
  if (device == nullptr) {
    const std::string disk = disk_of(number);
    const std::lock_guard lock(mutex_);
    disks_[number] = disk;
    device = &find_or_add(disk, timer_loop);
  }
  read_kernel_settings();
  return *device;
}

bool DeviceTable::are_settings_due() const {
  return io::Clock::now() - settings_read_at_.load() > kSettingsLifetime;
}

Device& DeviceTable::find_origin(const std::string& origin, io::Loop& timer_loop) {
  const std::lock_guard lock(mutex_);
  const std::string name = "store " + origin;
  const bool is_known = by_name_.contains(name);
  if (origin.empty() || (!is_known && origin_count_ == kMaxOrigins)) {
    return find_or_add("store", timer_loop);
  }
  origin_count_ += is_known ? 0 : 1;
  return find_or_add(name, timer_loop);
}

// A margin is left for other programs, and for what is on its way into the page cache.
void DeviceTable::read_kernel_settings() {
  settings_read_at_ = io::Clock::now();
  const std::uint64_t share = background_write_threshold() / disks_.size();
  for (const auto& [number, disk] : disks_) {
    const DiskSettings settings = DiskSettings::of(disk);
    const std::lock_guard lock(mutex_);
    Device& device = by_name_.at(disk);
    device.dirty_budget = std::min(share, settings.background_write_threshold) / 4 * 3;
    device.needs_prefetch = settings.read_ahead_kib == 0U;
  }
}

void DeviceTable::reconfigure(const Options& options) {
  // A directory that has failed since the start has no requests to schedule.
  std::map<std::string, std::optional<DeviceProfile>> profiles;
  for (const auto& [directory, profile] : options.directory_devices) {
    if (const auto disk = disk_of_directory(directory)) profiles[*disk] = profile;
  }
  const std::lock_guard lock(mutex_);
  options_ = options;
  profiles_ = std::move(profiles);
  for (auto& [name, device] : by_name_) device.reconfigure(options_, profile_of(name));
}

std::map<std::string, Device::Report> DeviceTable::reports() const {
  const std::lock_guard lock(mutex_);
  std::map<std::string, Device::Report> reports;
  for (const auto& [name, device] : by_name_) reports[name] = device.report();
  return reports;
}

}  // namespace nrs::server
