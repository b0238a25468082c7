#include "tools/src/nrsd/config_file.hpp"

#include <algorithm>
#include <filesystem>

#include <toml++/toml.h>

#include "io/src/fail.hpp"
#include "tools/src/nrsd/settings.hpp"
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

Failure unknown_key() { return fail(std::errc::invalid_argument, "unknown key"); }

class ConfigFile {
 public:
  ConfigFile(const std::string& path, server::Options& options) : path_(path), options_(options) {}

  Result<> apply(const toml::table& root) {
    for (const auto& [key, node] : root) {
      Result<> applied = key == "class" ? apply_classes(node)
                                        : located(node, key.str(), apply_setting(key.str(), node));
      if (!applied) return applied;
    }
    return {};
  }

 private:
  [[nodiscard]] Result<> located(const toml::node& node, std::string_view key,
                                 const Result<>& result) const {
    if (result) return {};
    return fail_in(fmt::format("{}:{}: {}", path_, node.source().begin.line, key), result.error());
  }

  Result<> apply_setting(std::string_view key, const toml::node& node) {
    const auto setting = std::ranges::find(serve_settings(), key, &Setting::name);
    if (setting == serve_settings().end() && key != "directory") return unknown_key();
    const auto text = as_text(node);
    if (!text) return fail(text.error());
    if (key != "directory") return setting->apply(options_, *text);
    options_.directory = std::filesystem::path(path_).parent_path() / *text;
    return {};
  }

  Result<> apply_classes(const toml::node& node) {
    const toml::table* classes = node.as_table();
    if (classes == nullptr) {
      return located(node, "class", fail(std::errc::invalid_argument, "expected [class.NAME]"));
    }
    for (const auto& [name, body] : *classes) {
      const std::string prefix = fmt::format("class.{}", name.str());
      const auto entry = find_class(options_, name.str());
      if (!entry) return located(body, prefix, fail(entry.error()));
      if (!body.is_table()) {
        return located(body, prefix, fail(std::errc::invalid_argument, "expected [{}]", prefix));
      }
      for (const auto& [key, value] : *body.as_table()) {
        const Result<> applied = apply_to_class(**entry, key.str(), value);
        if (!applied) return located(value, fmt::format("{}.{}", prefix, key.str()), applied);
      }
    }
    return {};
  }

  static Result<> apply_to_class(ClassConfig& entry, std::string_view key, const toml::node& node) {
    const auto setting = std::ranges::find(class_settings(), key, &ClassSetting::name);
    if (setting == class_settings().end()) return unknown_key();
    return as_text(node).and_then(
        [&](const std::string& text) { return setting->apply(entry, text); });
  }

  const std::string& path_;
  server::Options& options_;
};

}  // namespace

Result<> apply_config_file(const std::string& path, server::Options& options) {
  const auto text = read_text_file(path);
  if (!text) return fail(text.error());
  try {
    return ConfigFile(path, options).apply(toml::parse(*text, path));
  } catch (const toml::parse_error& error) {
    return fail(std::errc::invalid_argument, "{}:{}: {}", path, error.source().begin.line,
                error.description());
  }
}

}  // namespace nrs::tools
