// Applies the keys of a TOML file to fields. An error names the file, the line and the key.
#pragma once

#include <algorithm>
#include <functional>
#include <span>

#include <toml++/toml.h>

#include "io/src/fail.hpp"
#include "tools/common/program.hpp"

namespace nrs::tools {

Result<toml::table> parse_toml(std::string_view text, const std::string& path);
Result<toml::table> parse_toml_file(const std::string& path);

/// It suggests the one of `known` that is nearest to `name`.
Failure unknown_key(std::string_view name, std::span<const std::string_view> known);

/// `result`, with the place of `node` and `key` before any error.
Result<> located(const toml::node& node, std::string_view key, const Result<>& result);

/// A value is read as the text that a flag would be given, so both are checked by the same code.
/// A kRepeatedValue takes a list item by item, and kRequiredValues as one text with spaces.
Result<> apply_value(const toml::node& node, Parameter::Kind kind,
                     const std::function<Result<>(const std::string&)>& apply);

/// `other_keys` are those that the caller takes itself.
template <class Keys, class Subject>
Result<> apply_key(const Keys& keys, Subject& subject, std::string_view name,
                   const toml::node& node, std::vector<std::string_view> other_keys = {}) {
  const auto key = std::ranges::find(keys, name, &Keys::value_type::name);
  if (key == keys.end()) {
    for (const auto& each : keys) other_keys.push_back(each.name);
    return unknown_key(name, other_keys);
  }
  return apply_value(node, key->kind,
                     [&](const std::string& text) { return key->apply(subject, text); });
}

template <class Keys, class Subject>
Result<> apply_table(const Keys& keys, Subject& subject, std::string_view name,
                     const toml::node& node) {
  if (!node.is_table()) {
    return located(node, name, fail(std::errc::invalid_argument, "expected a table"));
  }
  for (const auto& [key, value] : *node.as_table()) {
    const Result<> applied = apply_key(keys, subject, key, value);
    if (!applied) return located(value, fmt::format("{}.{}", name, key.str()), applied);
  }
  return {};
}

}  // namespace nrs::tools
