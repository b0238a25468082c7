#pragma once

#include <nrs/server/server.hpp>

#include "server/src/daemon/status_server.hpp"

namespace nrs::tools {

/// The status page and the metrics of `server`, which must outlive them.
std::unique_ptr<server::StatusServer::Content> server_dashboard(const server::Server& server);

}  // namespace nrs::tools
