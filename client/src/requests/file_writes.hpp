// Opening a remote file for writing, and writing to it.
#pragma once

#include "client/src/requests/path_queries.hpp"

namespace nrs::client {

/// Sends `request`, which opens a file, to the first of `locations`, and follows redirects.
io::Task<Result<std::shared_ptr<RemoteFile>>> open_for_writing(ConnectionPool& connections,
                                                               std::vector<Location> locations,
                                                               RequestFactory request);

/// Sends a request that needs no more than an "ok" to the file's server.
void send_to_file(const RemoteFile& file, xroot::Request request, Callback<void> done);
/// As several requests, if it is large. `bytes` is copied before this returns.
void write(const RemoteFile& file, std::uint64_t offset, std::string_view bytes,
           Callback<void> done);

}  // namespace nrs::client
