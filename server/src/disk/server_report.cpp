#include "server/src/disk/server_report.hpp"

#include <algorithm>

namespace nrs::server {
namespace {

void add_stats(ClassStats& total, const ClassStats& more) {
  for (const auto count : {&ClassStats::queued, &ClassStats::dispatched, &ClassStats::merged,
                           &ClassStats::cancelled, &ClassStats::late, &ClassStats::bytes}) {
    total.*count += more.*count;
  }
  total.device_time += more.device_time;
  total.wait_time += more.wait_time;
  std::ranges::transform(total.waits, more.waits, total.waits.begin(), std::plus());
}

}  // namespace

ServerReport ServerReport::of(const PolicyConfig& policy, std::string_view engine) {
  ServerReport report{{io::Clock::now()}, policy.name, engine};
  for (const ClassConfig& each : policy.classes) report.classes.push_back({each.name, each.share});
  return report;
}

void ServerReport::add(LoopReport loop) {
  state = loop.state;
  for (ClassReport& each : classes) each.traffic += loop.traffic[each.name];
  std::ranges::move(loop.clients, std::back_inserter(clients));
}

void ServerReport::add(const DeviceTable& table) {
  for (const auto& [name, found] : table.reports()) {
    DeviceReport device{name, found.expected_wait, found.busy, found.profile};
    for (const ClassStats& row : found.classes) {
      add_stats(device.stats, row);
      const auto listed = std::ranges::find(classes, row.name, &ClassReport::name);
      if (listed != classes.end()) add_stats(listed->stats, row);
    }
    if (devices.size() < kMaxDevices) devices.push_back(std::move(device));
  }
}

Stats ServerReport::to_stats() const {
  Stats stats{connections, open_files};
  for (const ClassReport& each : classes) {
    stats.classes.push_back(
        {each.name, each.traffic.read_bytes, each.traffic.written_bytes, each.stats});
  }
  for (const DeviceReport& each : devices) {
    stats.devices.push_back({each.name, each.profile, each.busy, each.expected_wait, each.stats});
  }
  for (const UserReport& each : users) stats.users.push_back({each.name, each.issuer, each.usage});
  return stats;
}

}  // namespace nrs::server
