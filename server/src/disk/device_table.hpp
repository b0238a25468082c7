#pragma once

#include <sys/types.h>

#include <map>
#include <mutex>

#include "server/src/disk/device.hpp"

namespace nrs::server {

/// The devices that files have been opened on. The partitions of a disk share one.
/// Any thread may call.
class DeviceTable {
 public:
  /// It may block.
  explicit DeviceTable(const Options& options) { reconfigure(options); }

  /// Fails unless each directory that has a profile exists, and those of one device agree. It may
  /// block.
  static Result<> check_profiles(const Options& options);

  /// See Device for `timer_loop`. Both may block.
  Device& find(dev_t number, io::Loop& timer_loop);
  Device& find_origin(const std::string& origin, io::Loop& timer_loop);
  /// Null unless find() has given it before. It does not block.
  Device* find_known(dev_t number);
  /// Whether the next find() will read the kernel's settings again, which takes a while.
  [[nodiscard]] bool are_settings_due() const;
  /// `options` must have been validated. It may block.
  void reconfigure(const Options& options);
  [[nodiscard]] std::map<std::string, Device::Report> reports() const;

 private:
  [[nodiscard]] const std::optional<DeviceProfile>& profile_of(const std::string& name) const;
  Device& find_or_add(const std::string& name, io::Loop& timer_loop);
  void read_kernel_settings();

  std::mutex settings_mutex_;  // taken first; `disks_` changes only under both
  mutable std::mutex mutex_;
  Options options_;
  std::map<std::string, std::optional<DeviceProfile>> profiles_;
  std::map<std::string, Device> by_name_;
  std::map<dev_t, std::string> disks_;
  std::size_t origin_count_ = 0;
  std::atomic<Time> settings_read_at_{};
};

}  // namespace nrs::server
