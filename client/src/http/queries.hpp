// The requests about a file that do not read it.
#pragma once

#include "client/src/http/exchange.hpp"

namespace nrs::client {

struct HttpAnswer {
  ResponseHead head;
  /// After any redirects.
  Location location;
  /// Of the file.
  std::optional<std::uint64_t> size{};
};

/// Asks for the first byte. Unlike a HEAD, that shows whether the server has ranges, and works with
/// a signed URL. A server may send the whole file without saying how long it is. Then that is read
/// to count its bytes, for as long as `keeps_counting` says so.
io::Task<Result<HttpAnswer>> probe_http(ConnectionPool& connections, ServerAddress listed,
                                        Location location, std::function<bool()> keeps_counting);

io::Task<Result<Stat>> stat_over_http(ConnectionPool& connections, Location location);
/// In hexadecimal.
io::Task<Result<std::string>> checksum_over_http(ConnectionPool& connections, Location location,
                                                 std::string type);

}  // namespace nrs::client
