#include "tools/src/config/keys.hpp"

#include "tools/src/text_file.hpp"

namespace nrs::tools {
namespace {

Result<std::string> as_text(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer()) return std::to_string(number->get());
  if (const auto* number = node.as_floating_point()) return fmt::format("{}", number->get());
  if (const auto* truth = node.as_boolean()) return truth->get() ? "true" : "false";
  return fail(std::errc::invalid_argument, "expected a string, a number, true or false");
}

}  // namespace

Result<toml::table> parse_toml_file(const std::string& path) {
  const auto text = read_text_file(path);
  if (!text) return fail(text.error());
  try {
    return toml::parse(*text, path);
  } catch (const toml::parse_error& error) {
    return fail(std::errc::invalid_argument, "{}:{}: {}", path, error.source().begin.line,
                error.description());
  }
}

Result<> located(const toml::node& node, std::string_view key, const Result<>& result) {
  if (result) return {};
  const toml::source_region& place = node.source();
  return fail_in(fmt::format("{}:{}: {}", *place.path, place.begin.line, key), result.error());
}

Result<> apply_value(const toml::node& node, Parameter::Kind kind,
                     const std::function<Result<>(const std::string&)>& apply) {
  const bool joins = kind == Parameter::Kind::kRequiredValues;
  const toml::array* list = node.as_array();
  if (list == nullptr || (kind != Parameter::Kind::kRepeatedValue && !joins)) {
    return as_text(node).and_then(apply);
  }
  // An empty list of users would read as nobody, and work as everybody.
  if (list->empty()) return fail(std::errc::invalid_argument, "the list is empty");
  std::string all;
  for (const toml::node& item : *list) {
    Result<> taken = as_text(item).and_then([&](const std::string& text) {
      all += text + ' ';
      return joins ? Result<>() : apply(text);
    });
    if (!taken) return taken;
  }
  return joins ? apply(all) : Result<>();
}

}  // namespace nrs::tools
