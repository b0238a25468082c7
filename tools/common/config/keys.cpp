#include "tools/common/config/keys.hpp"

#include <numeric>

#include "io/src/text.hpp"
#include "io/src/text_file.hpp"

namespace nrs::tools {
namespace {

// toml++ recurses once for each part of a dotted key, without a bound.
constexpr std::size_t kMaxDotsInLine = 4096;

Result<std::string> as_text(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer()) return std::to_string(number->get());
  if (const auto* number = node.as_floating_point()) return fmt::format("{}", number->get());
  if (const auto* truth = node.as_boolean()) return truth->get() ? "true" : "false";
  return fail(std::errc::invalid_argument, "expected a string, a number, true or false");
}

// The fewest letters to add, drop or change. A name that is cut short or spelt out counts as near.
std::size_t distance_between(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t changed = diagonal + (letter == b[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({changed, row[i] + 1, row[i - 1] + 1}));
    }
  }
  const bool is_part = a.find(b) != std::string_view::npos || b.find(a) != std::string_view::npos;
  return is_part ? std::min<std::size_t>(row.back(), 2) : row.back();
}

}  // namespace

Failure unknown_key(std::string_view name, std::span<const std::string_view> known) {
  const std::string wanted = io::lower_case(name.substr(0, 64));
  const std::string_view nearest = std::ranges::min(
      known, {}, [&](std::string_view each) { return distance_between(wanted, each); });
  return fail(std::errc::invalid_argument, "unknown key; the nearest is '{}'", nearest);
}

Result<toml::table> parse_toml_file(const std::string& path) {
  return io::read_text_file(path).and_then(
      [&](const std::string& text) { return parse_toml(text, path); });
}

Result<toml::table> parse_toml(std::string_view text, const std::string& path) {
  std::size_t line = 1;
  std::size_t dots = 0;
  for (const char c : text) {
    if (c == '\n') {
      ++line;
      dots = 0;
    } else if (c == '.' && ++dots > kMaxDotsInLine) {
      return fail(std::errc::invalid_argument, "{}:{}: the line has over {} dots", path, line,
                  kMaxDotsInLine);
    }
  }
  try {
    return toml::parse(text, path);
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
