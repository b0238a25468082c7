// What a server's reports mean, as the JSON of nrs ctl.
#pragma once

#include <nrs/io/result.hpp>

#include "io/src/json.hpp"
#include "tools/admin/managed_server.hpp"

namespace nrs::tools {

// Rates and waits are for the time between the two reports.
Json classes_json(const server::ServerReport& before, const server::ServerReport& now);
Json devices_json(const server::ServerReport& before, const server::ServerReport& now);
/// The heaviest `most` users and files, as `users` and `files`.
Json users_json(const server::ServerReport& before, const server::ServerReport& now,
                std::size_t most);
Json server_status(const std::string& address, const server::ServerReport& before,
                   const server::ServerReport& now);

/// For "status", "classes", "users" or "clients". All but the last watch the server for a moment.
Result<Json> query_server(const ManagedServer& server, std::string_view command);

}  // namespace nrs::tools
