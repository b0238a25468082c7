// Reads the text of a flag, or of a key in the config file, into a field.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <nrs/request.hpp>

#include "io/src/endpoint.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"

namespace nrs::tools {

/// A key of a table in a TOML file.
template <class Subject>
struct TableKey {
  std::string_view name;
  Parameter::Kind kind;
  Result<> (*apply)(Subject& subject, std::string_view value);
};

inline Failure expected(std::string_view what, std::string_view value) {
  return fail(std::errc::invalid_argument, "expected {}, not '{}'", what, value);
}

inline Result<> set(bool& field, std::string_view value) {
  if (value != "true" && value != "false") return expected("true or false", value);
  field = value == "true";
  return {};
}

inline Result<> set(unsigned& field, std::string_view value) {
  const auto number = io::parse_number<unsigned>(io::trim(value));
  if (!number || *number == 0) return expected("a whole number above 0", value);
  field = *number;
  return {};
}

inline Result<> set(Duration& field, std::string_view value) {
  return io::parse_duration(value).map([&](Duration time) { field = time; });
}

inline Result<> set(std::string& field, std::string_view value) {
  field = io::trim(value);
  return {};
}

template <class Value>
Result<> set(std::optional<Value>& field, std::string_view value) {
  return set(field.emplace(), value);
}

inline Result<> set(std::vector<std::string>& field, std::string_view value) {
  if (io::trim(value).empty()) return expected("a name", value);
  return set(field.emplace_back(), value);
}

template <auto kField, class Subject>
Result<> set_field(Subject& subject, std::string_view value) {
  return set(subject.*kField, value);
}

/// Sets the field if `kParse` accepts the value.
template <auto kField, auto kParse, class Subject>
Result<> set_checked(Subject& subject, std::string_view value) {
  const auto parsed = kParse(io::trim(value));
  return parsed ? set(subject.*kField, value) : fail(parsed.error());
}

inline Result<io::Endpoint> parse_address(std::string_view text) {
  return io::Endpoint::parse(text, 0);
}

inline Result<io::Endpoint> parse_address_with_port(std::string_view text) {
  if (text.ends_with(']') || text.find(':') == std::string_view::npos) {
    return expected("HOST:PORT", text);
  }
  return parse_address(text);
}

}  // namespace nrs::tools
