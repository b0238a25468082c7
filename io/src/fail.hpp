#pragma once

#include <cerrno>
#include <string_view>

#include <fmt/core.h>

#include <nrs/io/result.hpp>

namespace nrs {

using Failure = tl::unexpected<Error>;

inline Failure fail(Error error) { return Failure(std::move(error)); }

template <class... Args>
Failure fail(std::errc code, fmt::format_string<Args...> format, Args&&... args) {
  return fail(Error{code, fmt::format(format, std::forward<Args>(args)...)});
}

/// "`subject`: `error`'s message".
inline Failure fail_in(std::string_view subject, const Error& error) {
  return fail(error.code, "{}: {}", subject, error.message);
}

/// "`subject`: the system's words for `number`".
inline Failure fail_errno(std::string_view subject, int number = errno) {
  return fail(static_cast<std::errc>(number), "{}: {}", subject,
              std::generic_category().message(number));
}

}  // namespace nrs
