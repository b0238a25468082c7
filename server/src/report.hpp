// What a server tells its operator. The totals count from its start.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <nrs/device.hpp>
#include <nrs/server/stats.hpp>
#include <nrs/stats.hpp>

namespace nrs::server {

/// With what the page cache has answered.
struct Traffic {
  std::uint64_t read_bytes = 0;
  std::uint64_t written_bytes = 0;

  Traffic& operator+=(const Traffic& more) {
    read_bytes += more.read_bytes;
    written_bytes += more.written_bytes;
    return *this;
  }
};

struct ClientReport {
  std::string address;
  std::string_view protocol;
  std::string user;
  std::string tag{};
  std::size_t open_files = 0;
  Traffic traffic{};
  Time connected_at{};
};

struct LoopReport {
  std::string_view state;
  std::map<std::string, Traffic> traffic{};
  std::vector<ClientReport> clients{};
};

struct ClassReport {
  std::string name;
  std::uint32_t share = 0;
  Traffic traffic{};
  /// At all devices, under all policies.
  ClassStats stats{};
};

struct DeviceReport {
  std::string name;
  Duration expected_wait{};
  /// With any request in flight.
  Duration busy{};
  DeviceProfile profile{};
  /// Of all classes.
  ClassStats stats{};
};

struct UsageReport {
  /// With `since`, it finds the same one in another report.
  std::uint64_t id = 0;
  Time since;
  Usage usage;
};

struct UserReport : UsageReport {
  std::string_view kind;
  std::string name;
  std::string issuer;
  std::size_t open_files = 0;
};

/// Of an open file that has lately used its device.
struct FileReport : UsageReport {
  std::string path;
  std::string user;
};

struct ServerReport {
  /// It keeps the labels of metrics bounded, however many file systems are mounted.
  static constexpr std::size_t kMaxDevices = 256;

  Time at;
  std::string policy;
  std::string_view engine;
  std::string_view state{};
  unsigned load = 0;
  std::size_t threads = 0;
  std::size_t connections = 0;
  std::size_t open_files = 0;
  std::size_t read_ahead_bytes = 0;
  std::vector<ClassReport> classes{};
  std::vector<DeviceReport> devices{};
  std::vector<ClientReport> clients{};
  std::vector<UserReport> users{};
  std::vector<FileReport> files{};

  /// Both add to the classes that are listed.
  void add(LoopReport loop);
  void add(DeviceReport device, const std::vector<ClassStats>& rows);
  [[nodiscard]] Stats to_stats() const;
};

}  // namespace nrs::server
