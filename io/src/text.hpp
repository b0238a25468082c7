#pragma once

#include <charconv>
#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::io {

/// All of `text` as a decimal number that fits `Number`.
template <class Number>
std::optional<Number> parse_number(std::string_view text) {
  Number value{};
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  if (error != std::errc{} || stop != end) return std::nullopt;
  return value;
}

/// A time with its unit, such as `50ms` or `1.5 s`, of up to 24 h.
Result<std::chrono::nanoseconds> parse_duration(std::string_view text);

/// The parts of `text` between any of `separators`, without the empty ones.
std::vector<std::string_view> split(std::string_view text, std::string_view separators);

/// `text` without the spaces and tabs around it.
std::string_view trim(std::string_view text);

/// Only ASCII letters change.
std::string lower_case(std::string_view text);

/// `text` up to its first NUL.
inline std::string_view before_nul(std::string_view text) {
  return text.substr(0, text.find('\0'));
}

/// A URL or a path up to its `?`.
inline std::string_view without_query(std::string_view text) {
  return text.substr(0, text.find('?'));
}

/// A URL or a path with `parameters` added to its query.
inline std::string with_query(std::string text, std::string_view parameters) {
  if (parameters.empty()) return text;
  text += without_query(text).size() == text.size() ? '?' : '&';
  text += parameters;
  return text;
}

/// The last value that a query such as `a=1&b=2` gives for `key`.
std::optional<std::string_view> query_value(std::string_view query, std::string_view key);

/// With each %XX replaced by its byte. Nothing if one is malformed or a NUL.
std::optional<std::string> percent_decoded(std::string_view text);

/// How many bytes at the start of `text` are valid UTF-8.
std::size_t utf8_prefix(std::string_view text);

/// `text` made safe for a line of a log or a terminal: control characters and bytes that are not
/// UTF-8 become \xNN.
std::string printable(std::string_view text);

}  // namespace nrs::io
