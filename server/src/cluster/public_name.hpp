#pragma once

#include "io/src/endpoint.hpp"

namespace nrs::server {

/// Where clients reach a node that listens at `own`. `public_name` is empty, HOST or HOST:PORT.
inline io::Endpoint advertised(const io::Endpoint& own, const std::string& public_name) {
  return public_name.empty() ? own : io::Endpoint::parse(public_name, own.port).value_or(own);
}

}  // namespace nrs::server
