// Questions about a path. Each follows redirects, and gets past a server that does not answer.
#pragma once

#include "client/src/operations.hpp"

namespace nrs::client {

/// The first answer of any of the servers.
io::Task<Result<Stat>> stat_any(Connections& connections, std::vector<Location> locations);

// These put together what all the servers say, and ask all the members of a redirector.

io::Task<Result<std::vector<Entry>>> list_all(Connections& connections,
                                              std::vector<Location> locations);
io::Task<Result<std::vector<std::string>>> locate_all(Connections& connections,
                                                      std::vector<Location> locations);

}  // namespace nrs::client
