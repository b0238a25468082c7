#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace nrs::http {

constexpr std::size_t kMaxRanges = 1024;

struct Range {
  std::uint64_t offset = 0;
  std::uint64_t length = 0;

  /// As in Content-Range, for a file of `size`.
  [[nodiscard]] std::string describe(std::uint64_t size) const;
  bool operator==(const Range&) const = default;
};

/// What a Range field asks for, as far as a file of `size` has it; that may be no range. It gives
/// nothing if the field should be ignored: if it is malformed, has too many, or asks for more than
/// twice the file.
std::optional<std::vector<Range>> parse_ranges(std::string_view field, std::uint64_t size);

}  // namespace nrs::http
