#pragma once

#include <cerrno>
#include <exception>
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

inline Failure fail_invalid(std::string_view why) {
  return fail(std::errc::invalid_argument, "{}", why);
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

template <class Value>
bool is_missing(const Result<Value>& result) {
  return !result && result.error().code == std::errc::no_such_file_or_directory;
}

/// For starting threads, and for the code of a program that embeds us. `work` gives a Result.
template <class Work>
auto without_exceptions(const Work& work) -> decltype(work()) {
  try {
    return work();
  } catch (const std::exception& error) {
    return fail(std::errc::io_error, "{}", error.what());
  }
}

}  // namespace nrs
