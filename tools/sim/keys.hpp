// The keys of a scenario file's tables.
#pragma once

#include <span>

#include "tools/common/config/values.hpp"
#include "tools/sim/scenario.hpp"

namespace nrs::sim {

std::span<const tools::TableKey<RunSetup>> run_keys();
std::span<const tools::TableKey<ServerSetup>> server_keys();
std::span<const tools::TableKey<DeviceSetup>> device_keys();
std::span<const tools::TableKey<MetadataSetup>> metadata_keys();
std::span<const tools::TableKey<PoolSetup>> pool_keys();
std::span<const tools::TableKey<GroupSetup>> group_keys();
std::span<const tools::TableKey<FaultSetup>> fault_keys();

/// Takes the one device in the JSON of nrs.stats or of nrs load.
Result<> set_profile_from(DeviceSetup& device, const std::string& path);

}  // namespace nrs::sim
