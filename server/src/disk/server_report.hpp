// What a server tells its operator. The totals count from its start.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "server/src/base/client_report.hpp"
#include "server/src/disk/device_table.hpp"

namespace nrs::server {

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

struct ServerReport : UserTableReport {
  /// It keeps the labels of metrics bounded, however many file systems are mounted.
  static constexpr std::size_t kMaxDevices = 256;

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

  /// With a row for each class of `policy`.
  static ServerReport of(const PolicyConfig& policy, std::string_view engine);

  /// Both add to the classes that are listed.
  void add(LoopReport loop);
  void add(const DeviceTable& table);
  [[nodiscard]] Stats to_stats() const;
};

}  // namespace nrs::server
