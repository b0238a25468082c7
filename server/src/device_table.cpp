#include "server/src/device_table.hpp"

#include <sys/sysmacros.h>

#include <filesystem>

#include <fmt/core.h>

namespace nrs::server {
namespace {

namespace fs = std::filesystem;

// Such as "sda"; the bare number for a file system with no block device.
std::string disk_of(dev_t number) {
  if (number == 0) return "store";
  std::string bare = fmt::format("{}:{}", major(number), minor(number));
  std::error_code error;
  const fs::path folder = fs::canonical("/sys/dev/block/" + bare, error);
  if (error) return bare;
  return (fs::exists(folder / "partition", error) ? folder.parent_path() : folder).filename();
}

}  // namespace

Device& DeviceTable::find(dev_t number, io::Loop& timekeeper) {
  const std::lock_guard lock(mutex_);
  Device*& device = by_number_[number];
  if (device == nullptr) {
    device = &by_disk_.try_emplace(disk_of(number), options_, timekeeper).first->second;
  }
  return *device;
}

void DeviceTable::reconfigure(const Options& options) {
  const std::lock_guard lock(mutex_);
  options_ = options;
  for (auto& [disk, device] : by_disk_) device.reconfigure(options_);
}

std::map<std::string, Device::Report> DeviceTable::reports() const {
  const std::lock_guard lock(mutex_);
  std::map<std::string, Device::Report> reports;
  for (const auto& [disk, device] : by_disk_) reports[disk] = device.report();
  return reports;
}

}  // namespace nrs::server
