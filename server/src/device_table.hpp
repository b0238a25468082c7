#pragma once

#include <sys/types.h>

#include <map>
#include <mutex>

#include <nrs/server/server.hpp>

#include "server/src/device.hpp"

namespace nrs::server {

/// The devices that files have been opened on. The partitions of a disk share one.
/// Every call may block; any thread may call.
class DeviceTable {
 public:
  explicit DeviceTable(Options options) : options_(std::move(options)) {}

  /// See Device for `timekeeper`.
  Device& find(dev_t number, io::Loop& timekeeper);
  /// `options` must have been validated.
  void reconfigure(const Options& options);
  [[nodiscard]] std::map<std::string, Device::Report> reports() const;

 private:
  mutable std::mutex mutex_;
  Options options_;
  std::map<dev_t, Device*> by_number_;
  std::map<std::string, Device> by_disk_;
};

}  // namespace nrs::server
