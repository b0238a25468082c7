#pragma once

// The errors that have a meaning of their own here. Each protocol has its way to say them.

#include <cerrno>

#include "io/src/fail.hpp"

namespace nrs::server {

/// The same request may succeed in a second or so.
constexpr auto kRetryLater = std::errc::operation_in_progress;
constexpr auto kTlsRequired = static_cast<std::errc>(EPROTOTYPE);
constexpr auto kAuthFailed = static_cast<std::errc>(EKEYREJECTED);
/// A client, a user or a queue is at its limit.
constexpr auto kOverLimit = static_cast<std::errc>(EUSERS);

/// An upload does not have the checksum that was stated for it.
constexpr auto kWrongChecksum = std::errc::bad_message;

inline Error client_has_left() { return {std::errc::operation_canceled, "the client has left"}; }

inline Failure not_a_regular_file(const std::string& path) {
  return fail(static_cast<std::errc>(ENOTBLK), "{}: not a regular file", path);
}

}  // namespace nrs::server
