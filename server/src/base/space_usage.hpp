#pragma once

#include <cstdint>

namespace nrs::server {

/// The size and free space of a server or of a pool, in bytes.
struct SpaceUsage {
  struct Nodes {
    unsigned count = 0;
    std::uint64_t most_free = 0;
    std::uint64_t used_percent = 0;  ///< of the node with the most
  };

  std::uint64_t total = 0;
  std::uint64_t free = 0;
  /// On any one file system.
  std::uint64_t most_free = 0;
  Nodes writable{};
  Nodes staging{};
};

}  // namespace nrs::server
