// Values as fio writes them.
#pragma once

#include <string_view>

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// k, kb and ki mean 1,024, and so on up to p, in any case. As in fio, kib means 1,000.
Result<std::uint64_t> parse_size(std::string_view text);
Result<SizeOrPercent> parse_size_or_percent(std::string_view text);
/// us, ms, s, m, h or d; a bare number counts in `unit`.
Result<Duration> parse_time(std::string_view text, Duration unit);
/// SIZE/PERCENT:SIZE/PERCENT...; those with no percentage share what is left.
Result<std::vector<BlockShare>> parse_bssplit(std::string_view text);
Result<std::uint32_t> parse_block_size(std::string_view text);
Result<unsigned> parse_percentage(std::string_view text);
/// Above 0 and at most 100.
Result<double> parse_percentile(std::string_view text);
/// A size, or a size with a minus sign.
Result<std::int64_t> parse_stride(std::string_view text);
/// random, zipf[:THETA], pareto[:H] or normal[:PERCENT], each with an optional :CENTER; or zoned or
/// zoned_abs, with :PERCENT/SIZE for each zone.
Result<Distribution> parse_distribution(std::string_view text);
/// Any sequence of "text", 0xHEX, decimal numbers and %o.
Result<Pattern> parse_pattern(std::string_view text);
/// Names such as EIO, or numbers, with colons between them.
Result<std::vector<int>> parse_error_codes(std::string_view text);

}  // namespace nrs::load
