// The back ends that nrsd hands to its server.
#pragma once

#include "tools/admin/settings.hpp"

namespace nrs::tools {

/// Makes what `config` names: the proxy or the shared object, and the means to copy from peers.
Result<> load_storage(ServeConfig& config);

}  // namespace nrs::tools
