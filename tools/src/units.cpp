#include "tools/src/units.hpp"

#include <cctype>
#include <cmath>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {

Result<double> parse_bandwidth(std::string_view text) {
  const std::string_view whole = io::trim(text);
  const std::string_view digits = whole.substr(0, whole.find_first_not_of("0123456789."));
  std::string_view unit = io::trim(whole.substr(digits.size()));
  auto rate = io::parse_number<double>(digits);
  const std::size_t power = unit.empty() ? 0
                                         : std::string_view("KMGT").find(static_cast<char>(
                                               std::toupper(static_cast<unsigned char>(unit[0])))) +
                                               1;
  if (rate && power > 0) {
    const bool is_binary = unit.substr(1).starts_with('i');
    *rate *= std::pow(is_binary ? 1024 : 1000, power);
    unit.remove_prefix(is_binary ? 2 : 1);
  }
  if (!rate || *rate <= 0 || unit != "B/s") {
    return fail(std::errc::invalid_argument, "'{}' is not a rate like 50MB/s or 1.5GiB/s", text);
  }
  return *rate;
}

std::string format_size(double bytes) {
  if (bytes < 1024) return fmt::format("{:.0f} B", bytes);
  for (const char* unit : {"KiB", "MiB", "GiB"}) {
    bytes /= 1024;
    if (bytes < 1024) return fmt::format("{:.1f} {}", bytes, unit);
  }
  return fmt::format("{:.1f} TiB", bytes / 1024);
}

}  // namespace nrs::tools
