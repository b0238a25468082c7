#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "server/src/device_table.hpp"

namespace nrs::server {

/// Gives the values of the keys that only one kind of server knows.
using OwnKeys = std::function<std::optional<std::string>(std::string_view key)>;

/// Those of a file server. They may block.
OwnKeys scheduling_keys(const Options& options, const DeviceTable& devices);

/// A line for each key; an unknown one is echoed.
Result<std::string> answer_config_query(std::string_view keys, std::string_view role,
                                        const OwnKeys& own = {});

}  // namespace nrs::server
