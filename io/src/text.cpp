#include "io/src/text.hpp"

#include <algorithm>
#include <array>

#include <boost/locale/utf.hpp>

#include "io/src/fail.hpp"

namespace nrs::io {

using namespace std::chrono_literals;

Result<std::chrono::nanoseconds> parse_duration(std::string_view text) {
  using Unit = std::pair<std::string_view, std::chrono::nanoseconds>;
  constexpr std::array<Unit, 7> kUnits{
      {{"ns", 1ns}, {"us", 1us}, {"ms", 1ms}, {"s", 1s}, {"m", 1min}, {"min", 1min}, {"h", 1h}}};

  const std::string_view whole = trim(text);
  const std::string_view digits = whole.substr(0, whole.find_first_not_of("0123456789."));
  const auto count = parse_number<double>(digits);
  const auto* unit = std::ranges::find(kUnits, trim(whole.substr(digits.size())), &Unit::first);
  if (!count || unit == kUnits.end()) {
    return fail(std::errc::invalid_argument,
                "'{}' is not a time: give a number and us, ms, s, min or h, as in 50ms", text);
  }
  if (*count * unit->second > 24h) {
    return fail(std::errc::invalid_argument, "'{}' is too long: the limit is 24h", text);
  }
  return std::chrono::round<std::chrono::nanoseconds>(*count * unit->second);
}

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> parts;
  while (!text.empty()) {
    const std::string_view part = text.substr(0, text.find_first_of(separators));
    if (!part.empty()) parts.push_back(part);
    text.remove_prefix(std::min(part.size() + 1, text.size()));
  }
  return parts;
}

std::optional<std::string> percent_decoded(std::string_view text) {
  std::string decoded;
  for (std::size_t at = 0; at < text.size(); ++at) {
    auto byte = static_cast<unsigned char>(text[at]);
    if (byte == '%') {
      const std::string_view digits = text.substr(at + 1, 2);
      const char* end = digits.data() + digits.size();
      if (digits.size() < 2 || std::from_chars(digits.data(), end, byte, 16).ptr != end ||
          byte == 0) {
        return std::nullopt;
      }
      at += 2;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

std::string lower_case(std::string_view text) {
  std::string lower;
  for (const char c : text) lower += c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

std::string_view trim(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

std::optional<std::string_view> query_value(std::string_view query, std::string_view key) {
  std::optional<std::string_view> value;
  for (const std::string_view pair : split(query, "?&")) {
    if (pair.starts_with(key) && pair.substr(key.size()).starts_with('=')) {
      value = pair.substr(key.size() + 1);
    }
  }
  return value;
}

std::size_t utf8_prefix(std::string_view text) {
  namespace utf = boost::locale::utf;
  const char* valid = text.begin();
  for (const char* at = valid; at != text.end(); valid = at) {
    if (!utf::is_valid_codepoint(utf::utf_traits<char>::decode(at, text.end()))) break;
  }
  return static_cast<std::size_t>(valid - text.begin());
}

std::string printable(std::string_view text) {
  namespace utf = boost::locale::utf;
  std::string safe;
  for (const char* at = text.begin(); at != text.end();) {
    const char* next = at;
    const utf::code_point point = utf::utf_traits<char>::decode(next, text.end());
    const bool is_control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    if (is_control || !utf::is_valid_codepoint(point)) {
      safe += fmt::format("\\x{:02x}", static_cast<unsigned char>(*at++));
    } else {
      safe.append(std::exchange(at, next), next);
    }
  }
  return safe;
}

}  // namespace nrs::io
