// What each server gave, as nrs cp and nrs load show it.
#pragma once

#include <string>
#include <vector>

#include <nrs/client/client.hpp>

#include "io/src/json.hpp"

namespace nrs::report {

std::string to_table(const std::vector<client::SourceReport>& sources);
Json to_json(const std::vector<client::SourceReport>& sources);

}  // namespace nrs::report
