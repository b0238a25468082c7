#include "tools/load/fio_values.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::load {
namespace {

using namespace std::chrono_literals;

struct Suffixed {
  std::uint64_t number = 0;
  std::string suffix;
};

std::optional<Suffixed> split_suffix(std::string_view text) {
  const std::string lower = io::lower_case(io::trim(text));
  const bool is_hex = lower.starts_with("0x");
  const char* end = lower.data() + lower.size();
  Suffixed parts;
  const auto [stop, error] =
      std::from_chars(lower.data() + (is_hex ? 2 : 0), end, parts.number, is_hex ? 16 : 10);
  if (error != std::errc{}) return std::nullopt;
  parts.suffix = io::trim({stop, end});
  return parts;
}

Failure is_not(std::string_view text, std::string_view what) {
  return fail(std::errc::invalid_argument, "'{}' is not {}", text, what);
}

}  // namespace

Result<std::uint64_t> parse_size(std::string_view text) {
  const auto refuse = [&] { return is_not(text, "a size: a whole number, then k, m, g, t or p"); };
  const auto parts = split_suffix(text);
  if (!parts) return refuse();
  if (parts->suffix.empty() || parts->suffix == "b") return parts->number;
  const std::size_t power = std::string_view("kmgtp").find(parts->suffix[0]) + 1;
  const std::string rest = parts->suffix.substr(1);
  if (power == 0 || (!rest.empty() && rest != "b" && rest != "i" && rest != "ib")) return refuse();
  std::int64_t size = 0;
  bool overflows = __builtin_add_overflow(parts->number, 0, &size);
  for (std::size_t i = 0; i < power; ++i) {
    overflows |= __builtin_mul_overflow(size, rest == "ib" ? 1000 : 1024, &size);
  }
  if (overflows) return is_not(text, "below 8 EiB");
  return static_cast<std::uint64_t>(size);
}

Result<SizeOrPercent> parse_size_or_percent(std::string_view text) {
  if (const auto parts = split_suffix(text); parts && parts->suffix == "%") {
    if (parts->number > 100) return is_not(text, "between 0% and 100%");
    return SizeOrPercent{parts->number, true};
  }
  return parse_size(text).map([](std::uint64_t size) { return SizeOrPercent{size}; });
}

Result<Duration> parse_time(std::string_view text, Duration unit) {
  using Unit = std::pair<std::string_view, Duration>;
  const auto units = std::to_array<Unit>({{"", unit},
                                          {"us", 1us},
                                          {"usec", 1us},
                                          {"ms", 1ms},
                                          {"msec", 1ms},
                                          {"s", 1s},
                                          {"sec", 1s},
                                          {"m", 1min},
                                          {"h", 1h},
                                          {"d", 24h}});
  const auto parts = split_suffix(text);
  const auto* found = parts ? std::ranges::find(units, parts->suffix, &Unit::first) : units.end();
  if (found == units.end()) {
    return is_not(text, "a time: a whole number, then us, ms, s, m, h or d");
  }
  if (std::cmp_greater(parts->number, 365 * 24h / found->second)) {
    return is_not(text, "under a year");
  }
  return found->second * static_cast<std::int64_t>(parts->number);
}

Result<std::uint32_t> parse_block_size(std::string_view text) {
  const auto size = parse_size(text);
  if (!size) return fail(size.error());
  if (*size == 0 || *size > Job::kMaxBlock) return is_not(text, "a block size from 1 to 64m");
  return static_cast<std::uint32_t>(*size);
}

Result<std::vector<BlockShare>> parse_bssplit(std::string_view text) {
  std::vector<BlockShare> shares;
  double stated = 0;
  double unstated = 0;
  for (const std::string_view part : io::split(text, ":")) {
    const std::string_view size_text = part.substr(0, part.find('/'));
    const std::string_view percent_text =
        io::trim(part.substr(std::min(size_text.size() + 1, part.size())));
    const auto size = parse_block_size(size_text);
    if (!size) return fail(size.error());
    const auto percent = io::parse_number<unsigned>(percent_text);
    if (!percent && !percent_text.empty()) return is_not(percent_text, "a percentage");
    shares.push_back({*size, percent ? *percent : -1.0});
    (percent ? stated : unstated) += percent.value_or(1);
  }
  if (stated > 100 || (stated < 100 && unstated == 0)) {
    return is_not(text, "a split that adds up to 100");
  }
  for (BlockShare& share : shares) {
    if (share.percent < 0) share.percent = (100 - stated) / unstated;
  }
  return shares;
}

}  // namespace nrs::load
