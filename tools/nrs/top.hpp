#pragma once

#include <nrs/io/result.hpp>

#include "io/src/json.hpp"

namespace nrs::tools {

/// The answer to "users", as tables of `rows` lines at most together.
std::string users_text(const Json& answer, std::size_t rows);

/// Shows the users and files of the daemon at `socket` each second, `count` times or until `q` is
/// pressed. Only on a terminal does each picture replace the last.
Result<> run_top(const std::string& socket, std::uint64_t count, bool as_json);

}  // namespace nrs::tools
