// The keys of issuers, kept across restarts. The file is that of scitokens-cpp, so a stock server
// and that project's tools share it. Every call may block.
#pragma once

#include <chrono>
#include <optional>
#include <string>

#include <nlohmann/json.hpp>

#include <nrs/io/result.hpp>

namespace nrs::server {

struct KeySet {
  /// An object with an array "keys".
  nlohmann::json jwks;
  std::chrono::sys_seconds next_update{};
  std::chrono::sys_seconds expires{};
};

std::optional<KeySet> load_cached_keys(const std::string& issuer);
Result<> cache_keys(const std::string& issuer, const KeySet& keys);
/// Makes the cache if there is none. Fails if it cannot be written.
Result<> check_key_cache();

}  // namespace nrs::server
