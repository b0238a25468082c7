// What a scenario file says. docs/simulator.md explains the fields.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>
#include <nrs/policy.hpp>
#include <nrs/server/redirector.hpp>

namespace nrs::sim {

using namespace std::chrono_literals;

struct DeviceSetup {
  /// Spindles have a head each, and a request is striped over them. Channels, as in flash, position
  /// independently and share the bandwidth.
  enum class Layout : std::uint8_t { kSpindles, kChannels };
  enum class Elevator : std::uint8_t { kNoop, kDeadline };
  /// In the paper's model every seek takes the same time. The other is a DriveArray.
  enum class Model : std::uint8_t { kPaper, kDrives };

  Model model = Model::kPaper;
  DeviceProfile profile = DeviceProfile::rotating();
  Layout layout = Layout::kSpindles;
  std::uint64_t stripe = 256 << 10;
  unsigned queue_depth = 32;
  Elevator elevator = Elevator::kNoop;
};

struct ServerSetup {
  unsigned count = 1;
  /// The name "none" leaves the order to the threads and the elevator.
  PolicyConfig policy{};
  bool learns = false;
  bool reads_ahead = true;
  unsigned threads = 256;
  Duration cpu = 10us;
  double nic = 1.25e9;
  Duration latency = 50us;
  /// For each request; nothing is without end.
  std::optional<unsigned> early_replies{};
  /// One for each server, in place of measured ones.
  std::vector<unsigned> loads{};
  /// In percent. With it, loads are not measured, but follow the clients that have a file open.
  double load_per_client = 0;
};

struct MetadataSetup {
  Duration open = 50us;
  Duration create = 100us;
};

struct PoolSetup {
  server::RedirectorOptions options{.startup = 0s};
  Duration report_interval = 250ms;
};

struct GroupSetup {
  enum class Kind : std::uint8_t {
    kStriped,   ///< knows its servers, as in Lustre
    kAdaptive,  ///< our client, with either profile
    kCms,
  };

  std::string name;
  Kind kind = Kind::kStriped;
  unsigned count = 1;
  unsigned share = 1;
  std::string policy = "frr";
  std::uint64_t tenant = 0;  ///< from the name of its user
  std::vector<Direction> phases{Direction::kRead};
  bool is_random = false;
  bool shares_file = false;
  std::uint64_t size = 1 << 30;
  std::optional<std::uint64_t> total_size{};
  std::uint64_t block = 1 << 20;
  unsigned depth = 8;
  double nic = 1.25e9;
  Duration gap{};
  unsigned sets = 1;
  Duration set_gap{};
  Duration timeout = 60s;
  Duration deadline{};

  unsigned stripe_count = 1;
  std::uint64_t stripe_size = 1 << 20;

  unsigned sources = 2;
  std::optional<unsigned> files{};
  std::optional<unsigned> replicas{};

  [[nodiscard]] std::uint64_t size_for_each() const {
    return total_size ? *total_size / count : size;
  }
};

struct FaultSetup {
  enum class Kind : std::uint8_t { kSlow, kFreeze, kKill };

  Kind kind = Kind::kFreeze;
  unsigned server = 0;
  Duration at{};
  std::optional<Duration> until{};
  double nic = 1e6;
};

/// All that one run needs.
struct RunSetup {
  std::string name;
  unsigned seed = 1;
  /// With one, clients go over their files again and again.
  std::optional<Duration> duration{};
  Duration ramp{};
  ServerSetup servers{};
  DeviceSetup device{};
  MetadataSetup metadata{};
  std::optional<PoolSetup> pool{};
  std::vector<GroupSetup> groups{};
  std::vector<FaultSetup> faults{};
  /// By figure, as text to print beside it.
  std::map<std::string, std::string> published{};

  /// The servers' policy, with a class for each group.
  [[nodiscard]] PolicyConfig policy() const {
    PolicyConfig config = servers.policy;
    for (const GroupSetup& group : groups) {
      config.classes.push_back({group.name, group.share, group.policy});
    }
    return config;
  }
};

struct Scenario {
  std::string title;
  /// The figures in the table.
  std::vector<std::string> shown;
  std::vector<RunSetup> runs;
};

/// An error names the line and the key.
Result<Scenario> read_scenario(const std::string& path);

}  // namespace nrs::sim
