#include "server/src/device_table.hpp"

#include <sys/sysmacros.h>

#include <filesystem>
#include <fstream>

#include "server/src/log.hpp"

namespace nrs::server {
namespace {

namespace fs = std::filesystem;

// The sysfs folder of the disk. For a file system with no block device, a path that does not exist.
fs::path disk_of(dev_t number) {
  fs::path link = fmt::format("/sys/dev/block/{}:{}", major(number), minor(number));
  std::error_code error;
  const fs::path folder = fs::canonical(link, error);
  if (error) return link;
  return fs::exists(folder / "partition", error) ? folder.parent_path() : folder;
}

DeviceProfile guess_profile(const fs::path& disk) {
  const bool rotates = std::ifstream(disk / "queue/rotational").get() == '1';
  log(Level::kInfo, "treating device {} as {}", disk.filename().string(),
      rotates ? "rotating" : "flash");
  return rotates ? DeviceProfile::rotating() : DeviceProfile::flash();
}

}  // namespace

Device& DeviceTable::find(dev_t number, io::Loop& timekeeper) {
  const std::lock_guard lock(mutex_);
  Device*& device = by_number_[number];
  if (device == nullptr) {
    const fs::path disk = disk_of(number);
    const DeviceProfile profile = options_.device ? *options_.device : guess_profile(disk);
    device = &by_disk_.try_emplace(disk, options_.policy, profile, options_.registry, timekeeper)
                  .first->second;
  }
  return *device;
}

}  // namespace nrs::server
