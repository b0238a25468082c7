#pragma once

#include "server/src/http/exchange.hpp"
#include "server/src/http/properties.hpp"

namespace nrs::server {

/// Gives the next entries of a directory; none at its end.
using NextEntries = std::function<io::Task<Result<std::vector<Backend::Entry>>>()>;

/// Reads and parses the body of a PROPFIND or a PROPPATCH.
io::Task<Result<PropertyQuery>> read_property_query(HttpExchange& exchange);

// A listing is sent a batch at a time, and only as fast as the client takes it.

/// The properties of `path`, and of what `next` gives, unless that is null.
io::Task<Result<>> send_properties(HttpExchange& exchange, const PropertyQuery& query,
                                   const std::string& path, const FileStat& stat,
                                   const NextEntries& next);
/// A page for a browser.
io::Task<Result<>> send_index(HttpExchange& exchange, const std::string& path,
                              const NextEntries& next);

}  // namespace nrs::server
