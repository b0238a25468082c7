// What a redirector tells its operator.
#pragma once

#include <nrs/server/redirector.hpp>

#include "io/src/http/status_server.hpp"
#include "io/src/json.hpp"

namespace nrs::tools {

Json members_json(const std::vector<server::MemberReport>& members);
Json redirector_status(const server::Redirector& redirector);

/// The status page and the metrics of `redirector`, which must outlive them.
std::unique_ptr<http::StatusServer::Content> redirector_dashboard(
    const server::Redirector& redirector);

}  // namespace nrs::tools
