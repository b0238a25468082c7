#pragma once

#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::tools {

/// A rate such as "50MB/s" or "1.5 GiB/s", in bytes a second. k, M, G and T count in thousands;
/// Ki, Mi, Gi and Ti in 1,024s.
Result<double> parse_bandwidth(std::string_view text);

/// Such as "512 B" or "1.5 GiB".
std::string format_size(double bytes);

}  // namespace nrs::tools
