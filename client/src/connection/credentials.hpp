#pragma once

#include <string>

#include <nrs/io/result.hpp>

namespace nrs::client {

/// The name of the process's user.
const std::string& own_user();
/// For the method "unix".
const std::string& unix_credentials();

/// Looks where a stock client does: in $BEARER_TOKEN, then in the files $BEARER_TOKEN_FILE,
/// $XDG_RUNTIME_DIR/bt_uUID and /tmp/bt_uUID.
Result<std::string> find_token();

}  // namespace nrs::client
