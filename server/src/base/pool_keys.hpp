#pragma once

// The keys that the nodes of a pool put in the query of a client's path, for each other.

#include <string_view>

namespace nrs::server {

/// Names the servers that have sent the client back to the redirector.
constexpr std::string_view kBusyKey = "nrs.busy";
/// The redirector asks a server to serve a replica of a file that it does not hold.
constexpr std::string_view kServeReplicaKey = "nrs.replicate";
/// The client is a server that reads the file to make a replica.
constexpr std::string_view kMakeReplicaKey = "nrs.copy";
/// A redirector sets it to 1 in a removal of what other members have too. The member then sends the
/// client back for those.
constexpr std::string_view kComeBackKey = "nrs.comeback";

}  // namespace nrs::server
