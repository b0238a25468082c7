#pragma once

#include "io/src/http/status_server.hpp"
#include "tools/admin/managed_server.hpp"

namespace nrs::tools {

/// The status page and the metrics of `server`.
std::unique_ptr<http::StatusServer::Content> server_dashboard(ManagedServer server);

}  // namespace nrs::tools
