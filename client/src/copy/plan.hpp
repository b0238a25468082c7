#pragma once

#include "client/src/copy/copy.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

constexpr std::size_t kMaxEntries = 2'000'000;
Failure too_many_entries();
/// Marks all that have the same destination as another as failed.
void fail_duplicate_destinations(std::vector<FileCopy>& items);

/// Finds the files behind the sources, and makes the directories that they go into.
Result<std::vector<FileCopy>> plan_download(const Client& client, const CopyRequest& options);

}  // namespace nrs::client
