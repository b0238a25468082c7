#include "tools/src/nrsd/config_file.hpp"

#include <algorithm>
#include <filesystem>

#include <toml++/toml.h>

#include "io/src/fail.hpp"
#include "tools/src/text_file.hpp"

namespace nrs::tools {
namespace {

// A value is read as the text that its flag would be given, so both are checked by the same code.
Result<std::string> as_text(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer()) return std::to_string(number->get());
  if (const auto* truth = node.as_boolean()) return truth->get() ? "true" : "false";
  return fail(std::errc::invalid_argument, "expected a string, a whole number, true or false");
}

Failure refuse(std::string_view why) { return fail(std::errc::invalid_argument, "{}", why); }

// A key that may be repeated as a flag takes a list.
template <class Keys, class Subject>
Result<> apply_key(const Keys& keys, Subject& subject, std::string_view name,
                   const toml::node& node) {
  const auto key = std::ranges::find(keys, name, &Keys::value_type::name);
  if (key == keys.end()) return refuse("unknown key");
  const auto apply = [&](const toml::node& value) {
    return as_text(value).and_then(
        [&](const std::string& text) { return key->apply(subject, text); });
  };
  const toml::array* list = node.as_array();
  if (list == nullptr || key->kind != Parameter::Kind::kRepeatedValue) return apply(node);
  // An empty list of users would read as nobody, and work as everybody.
  if (list->empty()) return refuse("the list is empty");
  for (const toml::node& value : *list) {
    if (Result<> applied = apply(value); !applied) return applied;
  }
  return {};
}

Result<> located(const toml::node& node, std::string_view key, const Result<>& result) {
  if (result) return {};
  const toml::source_region& place = node.source();
  return fail_in(fmt::format("{}:{}: {}", *place.path, place.begin.line, key), result.error());
}

Result<toml::table> parse_config(const std::string& path) {
  const auto text = read_text_file(path);
  if (!text) return fail(text.error());
  try {
    return toml::parse(*text, path);
  } catch (const toml::parse_error& error) {
    return fail(std::errc::invalid_argument, "{}:{}: {}", path, error.source().begin.line,
                error.description());
  }
}

class ServeFile {
 public:
  ServeFile(const std::string& path, ServeConfig& options) : path_(path), options_(options) {}

  Result<> apply(const toml::table& root) {
    for (const auto& [key, node] : root) {
      Result<> applied;
      if (key == "class" && node.is_table()) {
        applied = apply_classes(*node.as_table());
      } else if (key == "rule") {
        applied = apply_rules(node);
      } else if (key == "directory") {
        applied = located(node, key, as_text(node).map([&](const std::string& text) {
          options_.directory = std::filesystem::path(path_).parent_path() / text;
        }));
      } else {
        applied = located(node, key, apply_key(serve_settings(), options_, key, node));
      }
      if (!applied) return applied;
    }
    return {};
  }

 private:
  template <class Keys, class Subject>
  Result<> apply_table(const Keys& keys, Subject& subject, std::string_view name,
                       const toml::node& node) const {
    if (!node.is_table()) return located(node, name, refuse("expected a table"));
    for (const auto& [key, value] : *node.as_table()) {
      const Result<> applied = apply_key(keys, subject, key, value);
      if (!applied) return located(value, fmt::format("{}.{}", name, key.str()), applied);
    }
    return {};
  }

  Result<> apply_classes(const toml::table& classes) {
    for (const auto& [name, body] : classes) {
      const std::string full_name = fmt::format("class.{}", name.str());
      const auto config = find_class(options_, name);
      if (!config) return located(body, full_name, fail(config.error()));
      ClassInOptions entry{options_, **config};
      if (Result<> applied = apply_table(class_keys(), entry, full_name, body); !applied) {
        return applied;
      }
    }
    return {};
  }

  Result<> apply_rules(const toml::node& rules) {
    if (!rules.is_array()) return located(rules, "rule", refuse("expected [[rule]]"));
    for (const toml::node& body : *rules.as_array()) {
      Result<> applied = apply_table(rule_keys(), options_.rules.emplace_back(), "rule", body);
      if (!applied) return applied;
    }
    return {};
  }

  const std::string& path_;
  ServeConfig& options_;
};

}  // namespace

Result<> apply_config_file(const std::string& path, ServeConfig& config) {
  return parse_config(path).and_then(
      [&](const toml::table& root) { return ServeFile(path, config).apply(root); });
}

Result<> apply_config_file(const std::string& path, RedirectConfig& config) {
  const auto root = parse_config(path);
  if (!root) return fail(root.error());
  for (const auto& [key, node] : *root) {
    Result<> applied = located(node, key, apply_key(redirect_settings(), config, key, node));
    if (!applied) return applied;
  }
  return {};
}

}  // namespace nrs::tools
