#pragma once

#include <stop_token>

#include "server/src/disk/device.hpp"

namespace nrs::server {

/// Who pays for a file that is brought here, and at which device.
struct DeviceCharge {
  Device& device;
  FileQos qos;
};

/// Has the device take a file that grows, when the scheduler says so. It is what WriteBehind is to
/// an upload, for a thread that may block.
class BlockingWriteBack {
 public:
  /// `fd` must outlive it.
  BlockingWriteBack(int fd, const DeviceCharge& charge, std::stop_token stop);

  /// Whether a file of `size` has so much waiting that the writer must stop for catch_up().
  [[nodiscard]] bool is_behind(std::uint64_t size) const {
    return size >= written_back_ + charge_.device.write_behind_limit();
  }
  /// Writes back the file up to `size`, or as much as gets its turn by `give_up`.
  Result<> catch_up(std::uint64_t size, Time give_up = Time::max());
  /// Writes back the rest, and syncs.
  Result<> sync(std::uint64_t size);

 private:
  Result<> run(std::uint64_t end, bool is_sync, Time give_up);

  int fd_;
  const DeviceCharge& charge_;
  std::stop_token stop_;
  Device::StreamCount counted_;
  std::uint64_t object_ = 0;
  std::uint64_t written_back_ = 0;
};

}  // namespace nrs::server
