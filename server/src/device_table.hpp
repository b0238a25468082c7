#pragma once

#include <sys/types.h>

#include <map>
#include <mutex>

#include <nrs/server/server.hpp>

#include "server/src/device.hpp"

namespace nrs::server {

/// The devices that files have been opened on. The partitions of a disk share one.
class DeviceTable {
 public:
  explicit DeviceTable(const Options& options) : options_(options) {}

  /// May block; any thread may call. See Device for `timekeeper`.
  Device& find(dev_t number, io::Loop& timekeeper);

 private:
  const Options& options_;
  std::mutex mutex_;
  std::map<dev_t, Device*> by_number_;
  std::map<std::string, Device> by_disk_;
};

}  // namespace nrs::server
