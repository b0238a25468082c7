#pragma once

#include "server/src/files/file_session.hpp"
#include "server/src/http/exchange.hpp"

namespace nrs::server {

/// Answers a COPY between `target` and a file on another server, as WLCG specifies it. It fails
/// only before the copy has begun; after that, the last line of the response says how it has ended.
io::Task<Result<>> third_party_copy(HttpExchange& exchange, FileSession& files,
                                    const Caller& caller, const RequestTarget& target);

}  // namespace nrs::server
