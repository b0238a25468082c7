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

Result<std::optional<DeviceProfile>> parse_device(std::string_view text) {
  if (text == "auto") return std::nullopt;
  if (text == "flash") return DeviceProfile::flash();
  if (text == "rotating") return DeviceProfile::rotating();
  const std::vector<std::string_view> parts = io::split(text, ",");
  const auto parallelism =
      io::parse_number<std::uint32_t>(parts.size() == 3 ? io::trim(parts[2]) : "1");
  if (parts.size() < 2 || parts.size() > 3 || !parallelism) {
    return fail(std::errc::invalid_argument,
                "expected auto, flash, rotating, or a profile like 8ms,200MB/s,1, not '{}'", text);
  }
  const auto positioning = io::parse_duration(parts[0]);
  const auto bandwidth = parse_bandwidth(parts[1]);
  if (!positioning || !bandwidth) {
    return fail(positioning ? bandwidth.error() : positioning.error());
  }
  return DeviceProfile{*positioning, *bandwidth, *parallelism};
}

std::string format_count(double count, std::string_view gap) {
  for (const char* prefix : {"", "k", "M", "G"}) {
    if (count < 999.5) return fmt::format("{:.3g}{}{}", count, gap, prefix);
    count /= 1000;
  }
  return fmt::format("{:.0f}{}T", count, gap);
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
