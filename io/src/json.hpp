#pragma once

#include <string>

#include <nlohmann/json.hpp>

namespace nrs {

using Json = nlohmann::ordered_json;

/// Indented, with a final newline. Bytes that are not UTF-8 are replaced.
inline std::string pretty_printed(const Json& value) {
  return value.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace nrs
