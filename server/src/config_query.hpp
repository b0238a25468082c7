#pragma once

#include <string>
#include <string_view>

#include "server/src/device_table.hpp"

namespace nrs::server {

/// A line for each of `keys`, in order. An unknown key is echoed. This may block.
Result<std::string> answer_config_query(std::string_view keys, const Options& options,
                                        const DeviceTable& devices);

}  // namespace nrs::server
