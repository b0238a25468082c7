#pragma once

#include "tools/src/nrs/copy.hpp"

namespace nrs::tools {

/// One file to copy.
struct Transfer {
  client::Replicas from;
  std::string to;
  /// Set if it is known already that this cannot be copied.
  std::optional<Error> failure{};

  /// Without its query, which may hold a token.
  [[nodiscard]] std::string source() const;
};

/// Finds the files behind the sources, and makes the directories that they go into.
Result<std::vector<Transfer>> plan_copy(const client::Client& client, const CopyOptions& options);

}  // namespace nrs::tools
