#pragma once

#include "client/src/copy/plan.hpp"

namespace nrs::client {

/// Finds the local files behind the sources, and makes the empty directories among them.
Result<std::vector<FileCopy>> plan_upload(const Client& client, const CopyRequest& options);

/// Gives the size. `on_progress` gets the bytes that the server has taken so far.
Result<std::uint64_t> upload(const Client& client, const FileCopy& item, const CopyRequest& options,
                             const std::function<void(std::uint64_t)>& on_progress);

/// Fails unless the server gives `ours` as the checksum of `url`.
Result<> compare_checksums(const Client& client, const std::string& url, const std::string& type,
                           const std::string& ours);

}  // namespace nrs::client
