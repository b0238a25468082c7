#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "io/src/endpoint.hpp"
#include "server/src/device_table.hpp"

namespace nrs::server {

/// Gives the values of the keys that only one kind of server knows.
using OwnKeys = std::function<std::optional<std::string>(std::string_view key)>;

/// Those of a file server. They may block.
OwnKeys scheduling_keys(const Options& options, const DeviceTable& devices);

/// A line for each key; an unknown one is echoed.
Result<std::string> answer_config_query(std::string_view keys, std::string_view role,
                                        const OwnKeys& own = {});

struct Statistics {
  std::string_view role;
  io::Endpoint address;
  std::chrono::system_clock::time_point started;
  std::size_t connections = 0;

  /// The XML of a stock server, as far as monitoring probes look at it. `letters` choose the parts.
  [[nodiscard]] std::string encode(std::string_view letters) const;
};

/// The free space of a server, or of a pool.
struct SpaceReport {
  struct Nodes {
    unsigned count = 0;
    std::uint64_t most_free = 0;
    std::uint64_t used_percent = 0;  ///< of the node with the most
  };

  std::uint64_t total = 0;
  std::uint64_t free = 0;
  std::uint64_t most_free = 0;
  Nodes writable{};
  Nodes staging{};

  /// As the reply to a stat of the file system, or else to a space query.
  [[nodiscard]] std::string encode(bool as_stat) const;
};

}  // namespace nrs::server
