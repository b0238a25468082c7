#pragma once

#include <stdexcept>
#include <string>

#include <nrs/io/result.hpp>

namespace nrs::test {

/// The value, or an exception that fails the test with the error's message.
template <class Value>
Value must(Result<Value> result) {
  if (!result) throw std::runtime_error(result.error().message);
  if constexpr (!std::is_void_v<Value>) return std::move(*result);
}

template <class Value>
std::string error_of(const Result<Value>& result) {
  return result ? "no error" : result.error().message;
}

}  // namespace nrs::test
