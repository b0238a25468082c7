#pragma once

#include <nrs/server/server.hpp>

#include "server/src/http/site.hpp"

namespace nrs::tools {

/// The status page and the metrics of `server`, which must outlive them.
std::unique_ptr<server::Site::Content> server_dashboard(const server::Server& server);

}  // namespace nrs::tools
