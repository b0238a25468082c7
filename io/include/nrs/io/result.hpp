#pragma once

#include <string>
#include <system_error>

#include <tl/expected.hpp>

namespace nrs {

struct Error {
  std::errc code{};
  /// Names the cause, for people. It may hold text from a peer, so escape it for where it goes.
  std::string message;
};

template <class Value = void>
using Result = tl::expected<Value, Error>;

}  // namespace nrs
