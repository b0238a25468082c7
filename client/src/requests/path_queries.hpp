// Requests that only read the name space: stat, list and locate. Each follows redirects, and gets
// past a server that does not answer.
#pragma once

#include <map>

#include "client/src/requests/remote_file.hpp"

namespace nrs::client {

struct FinalReply {
  std::shared_ptr<Connection> connection;
  std::string body;
};

io::Task<Result<FinalReply>> ask_following_redirects(ConnectionPool& connections,
                                                     ServerAddress first, xroot::Request request,
                                                     std::size_t limit = Connection::kMaxReply);

using RequestFactory = std::function<xroot::Request(std::string_view path)>;

/// The first answer of any of the servers.
io::Task<Result<std::string>> ask_any(ConnectionPool& connections, std::vector<Location> locations,
                                      RequestFactory request);
// These two do that over either protocol.
io::Task<Result<Stat>> stat_any(ConnectionPool& connections, std::vector<Location> locations);
io::Task<Result<std::string>> checksum_any(ConnectionPool& connections,
                                           std::vector<Location> locations, std::string type);

// These put together what all the servers say, and ask all the members of a redirector.

io::Task<Result<std::vector<Entry>>> list_all(ConnectionPool& connections,
                                              std::vector<Location> locations);
io::Task<Result<std::vector<std::string>>> locate_all(ConnectionPool& connections,
                                                      std::vector<Location> locations);
/// The reply to a stat, by the address of each server that has the path. Every member of a pool is
/// asked, because its redirector names only the holders that answer quickly.
io::Task<Result<std::map<std::string, std::string>>> stat_everywhere(ConnectionPool& connections,
                                                                     Location location);

}  // namespace nrs::client
