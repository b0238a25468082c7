// Questions about a path. Each follows redirects, and gets past a server that does not answer.
#pragma once

#include "client/src/operations.hpp"

namespace nrs::client {

struct Answered {
  std::shared_ptr<Connection> connection;
  std::string body;
};

io::Task<Result<Answered>> ask_following_redirects(Connections& connections, Peer first,
                                                   xroot::Request request,
                                                   std::size_t limit = Connection::kMaxReply);

using RequestMaker = std::function<xroot::Request(std::string_view path)>;

/// The first answer of any of the servers.
io::Task<Result<std::string>> ask_any(Connections& connections, std::vector<Location> locations,
                                      RequestMaker request);
/// Sends the request to the first of `locations`, or to each of its members that has the path.
io::Task<Result<>> tell_holders(Connections& connections, std::vector<Location> locations,
                                RequestMaker request);

/// Renames every copy, and then removes what other members have under the new name.
io::Task<Result<>> rename_everywhere(Connections& connections, Location location,
                                     std::string new_path);

// These put together what all the servers say, and ask all the members of a redirector.

io::Task<Result<std::vector<Entry>>> list_all(Connections& connections,
                                              std::vector<Location> locations);
io::Task<Result<std::vector<std::string>>> locate_all(Connections& connections,
                                                      std::vector<Location> locations);

}  // namespace nrs::client
