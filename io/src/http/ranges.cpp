#include "io/src/http/ranges.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "io/src/text.hpp"

namespace nrs::http {
namespace {

// One that is too large for us is still a number, and past any end.
std::optional<std::uint64_t> position_of(std::string_view digits) {
  if (digits.empty() || digits.find_first_not_of("0123456789") != std::string_view::npos) {
    return std::nullopt;
  }
  return io::parse_number<std::uint64_t>(digits).value_or(UINT64_MAX);
}

}  // namespace

std::string Range::describe(std::uint64_t size) const {
  return fmt::format("bytes {}-{}/{}", offset, offset + length - 1, size);
}

std::optional<std::vector<Range>> parse_ranges(std::string_view field, std::uint64_t size) {
  constexpr std::string_view kUnit = "bytes=";
  if (io::lower_case(field.substr(0, kUnit.size())) != kUnit) return std::nullopt;
  const std::vector<std::string_view> parts = io::split(field.substr(kUnit.size()), ", \t");
  if (parts.empty() || parts.size() > kMaxRanges) return std::nullopt;
  std::vector<Range> ranges;
  std::uint64_t halves = 0;
  for (const std::string_view part : parts) {
    const std::size_t dash = part.find('-');
    if (dash == std::string_view::npos) return std::nullopt;
    const auto first = position_of(part.substr(0, dash));
    const auto last =
        first && dash + 1 == part.size() ? UINT64_MAX : position_of(part.substr(dash + 1));
    if (!last || (dash > 0 && !first) || first > last) return std::nullopt;
    const std::uint64_t offset = first.value_or(size - std::min(*last, size));
    if (offset >= size) continue;
    ranges.push_back({offset, (first ? std::min(*last, size - 1) : size - 1) - offset + 1});
    halves += ranges.back().length / 2;
    if (halves > size) return std::nullopt;
  }
  return ranges;
}

}  // namespace nrs::http
