#include "tools/load/fio_values.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <cstring>

#include "io/src/checksum.hpp"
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

// As in fio, those that are not stated, and so negative, share what is left of 100.
template <class Part>
bool share_out_percent(std::vector<Part>& parts, double Part::* percent) {
  double stated = 0;
  double unstated = 0;
  for (const Part& part : parts) (part.*percent < 0 ? unstated : stated) += std::abs(part.*percent);
  if (stated > 100 || (stated < 100 && unstated == 0)) return false;
  for (Part& part : parts) {
    if (part.*percent < 0) part.*percent = (100 - stated) / unstated;
  }
  return true;
}

// Nothing gives -1.
Result<double> parse_optional_percent(std::string_view text) {
  if (io::trim(text).empty()) return -1;
  const auto percent = io::parse_number<unsigned>(io::trim(text));
  return percent ? Result<double>(*percent) : is_not(io::trim(text), "a percentage");
}

std::pair<std::string_view, std::string_view> split_at_slash(std::string_view text) {
  const std::string_view first = text.substr(0, text.find('/'));
  return {first, text.substr(std::min(first.size() + 1, text.size()))};
}

Result<Distribution> parse_zones(std::span<const std::string_view> parts, bool are_absolute) {
  constexpr std::size_t kMaxZones = 256;
  using Zone = Distribution::Zone;
  Distribution zoned{are_absolute ? Distribution::Kind::kZonedAbsolute
                                  : Distribution::Kind::kZoned};
  for (const std::string_view part : parts) {
    const auto [draws_text, size_text] = split_at_slash(part);
    const Result<double> draws = parse_optional_percent(draws_text);
    const auto as_double = [](std::uint64_t size) { return static_cast<double>(size); };
    const Result<double> size =
        are_absolute ? parse_size(size_text).map(as_double) : parse_optional_percent(size_text);
    if (!draws || !size) return fail((draws ? size : draws).error());
    zoned.zones.push_back({*draws, *size});
  }
  if (parts.size() > kMaxZones || !share_out_percent(zoned.zones, &Zone::draws) ||
      (!are_absolute && !share_out_percent(zoned.zones, &Zone::size))) {
    return fail(std::errc::invalid_argument,
                "there can be {} zones, and their percentages must add up to 100", kMaxZones);
  }
  return zoned;
}

// Takes one part from the front of `text`.
bool add_to_pattern(Pattern& pattern, std::string_view& text) {
  std::size_t length = 2;
  if (text.starts_with("%o")) {
    pattern.offset_fields.push_back(pattern.bytes.size());
    pattern.bytes.append(sizeof(std::uint64_t), '\0');
  } else if (text.starts_with('"')) {
    length = text.find('"', 1) + 1;
    if (length == 0) return false;
    pattern.bytes += text.substr(1, length - 2);
  } else if (text.starts_with("0x") || text.starts_with("0X")) {
    length = std::min(text.find_first_not_of("0123456789abcdefABCDEF", 2), text.size());
    if (length > 2 &&
        (text.substr(length).starts_with('x') || text.substr(length).starts_with('X'))) {
      --length;
    }
    std::string digits(text.substr(2, length - 2));
    // As in fio, an odd digit at the end is a byte of its own.
    if (digits.size() % 2 == 1) digits.insert(digits.size() - 1, 1, '0');
    if (digits.empty()) return false;
    pattern.bytes += io::from_hex(digits).value_or("");
  } else {
    std::int32_t number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc{}) return false;
    length = static_cast<std::size_t>(end - text.data());
    // The lowest byte first, and only as many as it needs.
    auto rest = static_cast<std::uint32_t>(number);
    do {
      pattern.bytes += static_cast<char>(rest & 0xffU);
      rest >>= 8U;
    } while (rest > 0);
  }
  text.remove_prefix(length);
  return true;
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
  for (const std::string_view part : io::split(text, ":")) {
    const auto [size_text, percent_text] = split_at_slash(part);
    const auto size = parse_block_size(size_text);
    if (!size) return fail(size.error());
    const Result<double> percent = parse_optional_percent(percent_text);
    if (!percent) return fail(percent.error());
    shares.push_back({*size, *percent});
  }
  if (!share_out_percent(shares, &BlockShare::percent)) {
    return is_not(text, "a split that adds up to 100");
  }
  return shares;
}

Result<unsigned> parse_percentage(std::string_view text) {
  const auto percent = io::parse_number<unsigned>(text.substr(0, text.find('%')));
  if (!percent || *percent > 100) return fail_invalid("expected a number from 0 to 100");
  return *percent;
}

Result<double> parse_percentile(std::string_view text) {
  const double percent = io::parse_number<double>(io::trim(text)).value_or(0);
  if (percent > 0 && percent <= 100) return percent;
  return is_not(text, "above 0 and at most 100");
}

Result<std::int64_t> parse_stride(std::string_view text) {
  const bool is_negative = text.starts_with('-');
  return parse_size(text.substr(is_negative ? 1 : 0)).map([&](std::uint64_t size) {
    const auto distance = static_cast<std::int64_t>(std::min(size, std::uint64_t{1} << 62U));
    return is_negative ? -distance : distance;
  });
}

Result<Distribution> parse_distribution(std::string_view text) {
  using Kind = Distribution::Kind;
  const std::vector<std::string_view> parts = io::split(text, ":");
  const std::string_view name = parts.empty() ? "" : parts[0];
  if (name == "zoned" || name == "zoned_abs") {
    return parse_zones(std::span(parts).subspan(1), name == "zoned_abs");
  }
  const auto number = [&](std::size_t i, double otherwise) {
    return i < parts.size() ? io::parse_number<double>(parts[i]).value_or(-1) : otherwise;
  };
  Distribution law;
  bool is_sane = text == "random";
  if (name == "zipf") {
    law = {Kind::kZipf, number(1, 1.1)};
    is_sane = law.parameter > 0 && law.parameter < 100 && law.parameter != 1;
  } else if (name == "pareto") {
    law = {Kind::kPareto, number(1, 0.2)};
    is_sane = law.parameter > 0 && law.parameter < 1;
  } else if (name == "normal" || name == "gauss") {
    law = {Kind::kNormal, number(1, 0)};
    is_sane = law.parameter >= 0 && law.parameter < 100;
  }
  if (parts.size() > 2) law.center = number(2, 0);
  if (is_sane && parts.size() <= 3 && number(2, 0) >= 0 && number(2, 0) <= 1) return law;
  return fail(std::errc::invalid_argument,
              "'{}' is not supported; use random, zipf:THETA (above 0, and not 1), pareto:H "
              "(between 0 and 1), normal:PERCENT, zoned or zoned_abs",
              text);
}

Result<Pattern> parse_pattern(std::string_view text) {
  constexpr std::size_t kMaxPatternSize = 4096;
  Pattern pattern;
  std::string_view rest = text;
  while (!rest.empty() && add_to_pattern(pattern, rest)) {
  }
  if (rest.empty() && !pattern.empty() && pattern.bytes.size() <= kMaxPatternSize) return pattern;
  return is_not(text, R"(a pattern of up to 4,096 bytes: "text", 0xHEX, numbers and %o)");
}

Result<std::vector<int>> parse_error_codes(std::string_view text) {
  std::vector<int> codes;
  for (const std::string_view name : io::split(text, ":")) {
    int code = io::parse_number<int>(name).value_or(0);
    for (int each = 1; each <= EHWPOISON; ++each) {
      const char* known = strerrorname_np(each);
      if (known != nullptr && name == known) code = each;
    }
    if (code <= 0) return is_not(name, "an error such as EIO, or its number");
    codes.push_back(code);
  }
  return codes;
}

}  // namespace nrs::load
