#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "io/src/endpoint.hpp"
#include "server/src/disk/device_table.hpp"

namespace nrs::server {

/// Gives the values of the keys that only one kind of server knows.
using OwnKeys = std::function<std::optional<std::string>(std::string_view key)>;

/// Those of a file server.
OwnKeys scheduling_keys(const Options& options, const DeviceTable& devices);

/// A line for each key; an unknown one is echoed.
Result<std::string> answer_config_query(std::string_view keys, std::string_view role,
                                        const OwnKeys& own = {});

struct StatsReply {
  std::string_view role;
  io::Endpoint address;
  std::chrono::system_clock::time_point started;
  std::size_t connections = 0;

  /// The XML of a stock server, as far as monitoring probes look at it. `letters` choose the parts.
  [[nodiscard]] std::string encode(std::string_view letters) const;
};

}  // namespace nrs::server
