// Setters for the plain kinds of option. `kPath` leads from the owner to the field, member by
// member.
#pragma once

#include <fmt/ranges.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/load/fio_values.hpp"

namespace nrs::load {

template <auto... kPath>
auto& field_of(auto& owner) {
  return (owner.*....*kPath);
}

/// With whatever `kParse` makes of the value.
template <auto kParse, auto... kPath>
Result<> set_parsed(auto& owner, std::string_view value) {
  return kParse(value).map([&](auto parsed) { field_of<kPath...>(owner) = std::move(parsed); });
}

template <auto... kPath>
Result<> set_size(auto& owner, std::string_view value) {
  return set_parsed<parse_size, kPath...>(owner, value);
}

template <auto... kPath>
Result<> set_text(auto& owner, std::string_view value) {
  if (value.empty()) return fail_invalid("a value is required");
  field_of<kPath...>(owner) = value;
  return {};
}

template <auto... kPath>
Result<> set_switch(auto& owner, std::string_view value) {
  if (!value.empty() && value != "0" && value != "1") return fail_invalid("expected 0 or 1");
  field_of<kPath...>(owner) = value != "0";
  return {};
}

template <std::uint32_t kMax, auto... kPath>
Result<> set_count(auto& owner, std::string_view value) {
  const auto count = parse_size(value);
  if (!count || *count == 0 || *count > kMax) {
    return fail_invalid(fmt::format("expected a number from 1 to {}, not '{}'", kMax, value));
  }
  field_of<kPath...>(owner) = static_cast<std::uint32_t>(*count);
  return {};
}

template <class Unit, auto... kPath>
Result<> set_time(auto& owner, std::string_view value) {
  return parse_time(value, Unit(1)).map([&](Duration time) { field_of<kPath...>(owner) = time; });
}

template <class Value>
Result<> set_choice(Value& field, std::string_view value,
                    std::initializer_list<std::pair<std::string_view, Value>> choices) {
  std::vector<std::string_view> names;
  for (const auto& [name, choice] : choices) {
    names.push_back(name);
    if (name != value) continue;
    field = choice;
    return {};
  }
  return fail_invalid(
      fmt::format("'{}' is not supported; use one of {}", value, fmt::join(names, ", ")));
}

}  // namespace nrs::load
