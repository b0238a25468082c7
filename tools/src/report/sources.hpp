// What each server gave, as nrs cp and nrs load show it.
#pragma once

#include <string>
#include <vector>

#include <nlohmann/json_fwd.hpp>

#include <nrs/client/client.hpp>

namespace nrs::report {

/// Adds `more` to the entries of `total` with the same address. Qualities are weighted by bytes.
void add_up(std::vector<client::SourceReport>& total,
            const std::vector<client::SourceReport>& more);

std::string to_table(const std::vector<client::SourceReport>& sources);
nlohmann::ordered_json to_json(const std::vector<client::SourceReport>& sources);

}  // namespace nrs::report
