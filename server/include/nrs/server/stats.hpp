// What a server has done. The totals count from its start.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include <nrs/device.hpp>
#include <nrs/stats.hpp>

namespace nrs::server {

/// What a user, or an open file, has got.
struct Usage {
  /// With what the page cache has answered.
  std::uint64_t read_bytes = 0;
  std::uint64_t written_bytes = 0;
  /// Requests that are waiting for a device now.
  std::uint64_t queued = 0;
  /// Those that have had their turn, what they cost, and how long they waited for it.
  std::uint64_t requests = 0;
  Duration device_time{};
  Duration wait_time{};
};

struct Stats {
  struct Class {
    std::string name;
    std::uint64_t read_bytes = 0;
    std::uint64_t written_bytes = 0;
    /// At all devices, under all policies.
    ClassStats scheduled{};
  };

  struct Device {
    std::string name;
    DeviceProfile profile{};
    /// With any request in flight.
    Duration busy{};
    Duration expected_wait{};
    /// Of all classes.
    ClassStats scheduled{};
  };

  struct User {
    std::string name;
    /// Of a token; or the organisation that another method has given.
    std::string issuer{};
    Usage usage{};
  };

  std::size_t connections = 0;
  std::size_t open_files = 0;
  std::vector<Class> classes{};
  std::vector<Device> devices{};
  /// Those who have had a file open within five minutes.
  std::vector<User> users{};
};

}  // namespace nrs::server
