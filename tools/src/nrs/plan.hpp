#pragma once

#include "io/src/fail.hpp"
#include "tools/src/nrs/copy.hpp"

namespace nrs::tools {

/// One file to copy.
struct Transfer {
  client::Replicas from;
  std::string to;
  /// Set if it is known already that this cannot be copied.
  std::optional<Error> failure{};
  /// In place of `from`: for an upload, or for a failure that has no URL.
  std::string local_source{};

  /// Both without a query, which may hold a token.
  [[nodiscard]] std::string source() const;
  [[nodiscard]] std::string destination() const;
};

constexpr std::size_t kMaxEntries = 2'000'000;
Failure too_many_entries();
/// Marks all that have the same destination as another as failed.
void refuse_clashes(std::vector<Transfer>& transfers);
std::string url_below(std::string_view url, std::string_view name);

/// Finds the files behind the sources, and makes the directories that they go into.
Result<std::vector<Transfer>> plan_copy(const client::Client& client, const CopyOptions& options);

}  // namespace nrs::tools
