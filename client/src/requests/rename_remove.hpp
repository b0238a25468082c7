// Removing and renaming, on one server or on all the members of a pool that have the path.
//
// Members may hold copies, or may all show one file system, and a client cannot tell which. So
// nothing is removed on the belief that it is another copy.
#pragma once

#include "client/src/requests/path_queries.hpp"

namespace nrs::client {

io::Task<Result<>> remove_everywhere(ConnectionPool& connections, Location location);

/// Renames every copy. What other members have under the new name is replaced.
io::Task<Result<>> rename_everywhere(ConnectionPool& connections, Location location,
                                     std::string new_path);

}  // namespace nrs::client
