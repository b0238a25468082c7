#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <nrs/device.hpp>
#include <nrs/io/result.hpp>

namespace nrs::tools {

/// A rate such as "50MB/s" or "1.5 GiB/s", in bytes a second. k, M, G and T count in thousands;
/// Ki, Mi, Gi and Ti in 1,024s.
Result<double> parse_bandwidth(std::string_view text);

/// A size such as "512", "64k" or "1.5 GiB". kB, MB, GB and TB count in thousands; k, M, G and T
/// count in 1,024s, with or without iB.
Result<std::uint64_t> parse_size(std::string_view text);

/// "auto", which gives nothing, "flash", "rotating", or SEEK,RATE[,PARALLELISM] and then any of
/// write=RATE, write-seek=TIME, sync=TIME and window=TIME.
Result<std::optional<DeviceProfile>> parse_device(std::string_view text);
/// As parse_device() takes it.
std::string format_device(const DeviceProfile& profile);

/// Such as "512" or "1.50k", in thousands, with `gap` after the number.
std::string format_count(double count, std::string_view gap);

/// Such as "512 B" or "1.5 GiB".
std::string format_size(double bytes);

}  // namespace nrs::tools
