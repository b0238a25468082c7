#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/src/endpoint.hpp"

namespace nrs::client {

/// `root://[user@]host[:port][,host[:port]]...//path[?query]`. As with stock clients, the path is
/// taken as written: there are no %-escapes.
struct Url {
  static constexpr std::size_t kMaxServers = 16;
  static constexpr std::size_t kMaxSize = 16 << 10;

  std::vector<io::Endpoint> servers;
  std::string path;  ///< absolute, with its query

  static Result<Url> parse(std::string_view text);
};

}  // namespace nrs::client
