#include "tools/common/units.hpp"

#include <array>
#include <cctype>
#include <cmath>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {

namespace {

/// A number, how many thousands its prefix stands for, and what follows that.
struct Quantity {
  explicit Quantity(std::string_view text) {
    const std::string_view whole = io::trim(text);
    const std::string_view digits = whole.substr(0, whole.find_first_not_of("0123456789."));
    number = io::parse_number<double>(digits);
    unit = io::trim(whole.substr(digits.size()));
    if (unit.empty()) return;
    power = std::string_view("KMGT").find(
                static_cast<char>(std::toupper(static_cast<unsigned char>(unit[0])))) +
            1;
    if (power > 0) unit.remove_prefix(1);
  }

  [[nodiscard]] double value(bool is_binary) const {
    return *number * std::pow(is_binary ? 1024 : 1000, power);
  }

  std::optional<double> number;
  std::size_t power = 0;
  std::string_view unit;
};

constexpr std::array<std::pair<std::string_view, Duration DeviceProfile::*>, 3> kNamedTimes{
    {{"write-seek", &DeviceProfile::write_positioning},
     {"sync", &DeviceProfile::sync},
     {"window", &DeviceProfile::window}}};

Result<> set_named_part(DeviceProfile& profile, std::string_view part) {
  const std::string_view name = io::trim(part.substr(0, part.find('=')));
  const std::string_view value = part.substr(part.find('=') + 1);
  if (name == "write") {
    return parse_bandwidth(value).map([&](double rate) { profile.write_bytes_per_second = rate; });
  }
  for (const auto& each : kNamedTimes) {
    if (name != each.first) continue;
    return io::parse_duration(value).map([&](Duration time) { profile.*each.second = time; });
  }
  return fail(std::errc::invalid_argument,
              "a profile can have write, write-seek, sync and window, but not '{}'", name);
}

// Both give about three digits.
std::string format_time(Duration time) {
  if (time < std::chrono::microseconds(10)) {
    return fmt::format("{:.3f}us", std::max(static_cast<double>(time.count()), 1.0) / 1e3);
  }
  if (time < std::chrono::milliseconds(10)) return fmt::format("{}us", time.count() / 1000);
  return fmt::format("{}ms", time.count() / 1'000'000);
}

std::string format_rate(double bytes_per_second) {
  return format_count(bytes_per_second, "") + "B/s";
}

}  // namespace

Result<double> parse_bandwidth(std::string_view text) {
  const Quantity rate(text);
  const bool is_binary = rate.power > 0 && rate.unit == "iB/s";
  if (rate.number > 0 && (is_binary || rate.unit == "B/s")) return rate.value(is_binary);
  return fail(std::errc::invalid_argument, "'{}' is not a rate like 50MB/s or 1.5GiB/s", text);
}

Result<std::uint64_t> parse_size(std::string_view text) {
  const Quantity size(text);
  const bool is_binary = size.unit.empty() || (size.power > 0 && size.unit == "iB");
  if (size.number && (is_binary || size.unit == "B") && size.value(is_binary) < 0x1p62) {
    return static_cast<std::uint64_t>(std::llround(size.value(is_binary)));
  }
  return fail(std::errc::invalid_argument, "'{}' is not a size like 64KiB or 16GB", text);
}

Result<std::optional<DeviceProfile>> parse_device(std::string_view text) {
  if (text == "auto") return std::nullopt;
  if (text == "flash") return DeviceProfile::flash();
  if (text == "rotating") return DeviceProfile::rotating();
  std::vector<std::string_view> parts = io::split(text, ",");
  DeviceProfile profile;
  for (; !parts.empty() && parts.back().find('=') != std::string_view::npos; parts.pop_back()) {
    if (const Result<> set = set_named_part(profile, parts.back()); !set) return fail(set.error());
  }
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
  profile.positioning = *positioning;
  profile.bytes_per_second = *bandwidth;
  profile.parallelism = *parallelism;
  return profile;
}

std::string format_device(const DeviceProfile& profile) {
  std::string text = fmt::format("{},{},{}", format_time(profile.positioning),
                                 format_rate(profile.bytes_per_second), profile.parallelism);
  if (profile.write_bytes_per_second > 0) {
    text += ",write=" + format_rate(profile.write_bytes_per_second);
  }
  for (const auto& [name, field] : kNamedTimes) {
    if (profile.*field > Duration()) {
      text += fmt::format(",{}={}", name, format_time(profile.*field));
    }
  }
  return text;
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
