#pragma once

#include <string>
#include <vector>

#include <nrs/client/client.hpp>

#include "client/src/copy/hash_check.hpp"

namespace nrs::client {

struct MetalinkFile {
  /// A relative path that stays below where it starts.
  std::string name;
  /// Those that speak xroot or HTTP, by priority.
  Replicas replicas;
  /// Why it cannot be copied, with the line. It then has no name and no replicas.
  std::optional<Error> failure{};
  /// Those of a known type.
  FileHashes hashes{};
};

/// By its name: a local path that ends in .meta4 or .metalink.
bool is_metalink(std::string_view source);

/// Reads a document of Metalink 4 (RFC 5854) or 3, which has at least one file.
Result<std::vector<MetalinkFile>> read_metalink(const std::string& path);

}  // namespace nrs::client
