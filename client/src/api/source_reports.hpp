#pragma once

#include <vector>

#include <nrs/client/client.hpp>

namespace nrs::client {

/// Adds `more` to the entries of `total` with the same address. Qualities are weighted by bytes.
void add_up(std::vector<SourceReport>& total, const std::vector<SourceReport>& more);

/// The source that is in use and has given the most bytes.
SourceReport main_source(const File& file);

}  // namespace nrs::client
