#pragma once

#include <string>
#include <vector>

#include <nrs/client/client.hpp>

namespace nrs::client {

struct MetalinkFile {
  /// A relative path that stays below where it starts.
  std::string name;
  /// Those that speak xroot, by priority.
  Replicas replicas;
  /// Why it cannot be copied, with the line. It then has no name and no replicas.
  std::optional<Error> failure{};
};

/// By its name: a local path that ends in .meta4 or .metalink.
bool is_metalink(std::string_view source);

/// Reads a Metalink 4 document (RFC 5854), which has at least one file.
Result<std::vector<MetalinkFile>> read_metalink(const std::string& path);

}  // namespace nrs::client
