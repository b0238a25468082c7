#include "tools/src/config/blame.hpp"

#include <chrono>

namespace nrs::tools {
namespace {

constexpr std::chrono::seconds kBlameTime{5};

struct Suspect {
  std::string key;
  const toml::node* node;
  /// Whether the error has its name or its value.
  bool is_mentioned;
};

// NOLINTNEXTLINE(misc-no-recursion): toml++ bounds the depth
void list_suspects(const toml::node& node, const std::string& key, const std::string& message,
                   std::vector<Suspect>& suspects) {
  if (const toml::table* table = node.as_table()) {
    for (const auto& [name, value] : *table) {
      list_suspects(value, fmt::format("{}{}{}", key, key.empty() ? "" : ".", name.str()), message,
                    suspects);
    }
  } else if (node.is_array_of_tables()) {
    for (const toml::node& item : *node.as_array()) list_suspects(item, key, message, suspects);
  } else {
    const auto is_in_message = [&](const std::string& word) {
      return !word.empty() && message.find(word) != std::string::npos;
    };
    suspects.push_back({key, &node,
                        is_in_message(key.substr(key.rfind('.') + 1)) ||
                            is_in_message(node.value_or(std::string()))});
  }
}

std::string without_lines(std::string_view text, const toml::source_region& region) {
  std::string rest;
  toml::source_index line = 1;
  for (const char c : text) {
    if (c == '\n' || line < region.begin.line || line > region.end.line) rest += c;
    if (c == '\n') ++line;
  }
  return rest;
}

}  // namespace

Error blame(const Error& error, const std::string& text, const std::string& path,
            const std::function<Result<>(const toml::table&)>& attempt) {
  const Result<toml::table> root = parse_toml(text, path);
  std::vector<Suspect> suspects;
  if (root) list_suspects(*root, "", error.message, suspects);

  const auto give_up = std::chrono::steady_clock::now() + kBlameTime;
  const Suspect* culprit = nullptr;
  int most_evidence = 0;
  for (const Suspect& suspect : suspects) {
    if (std::chrono::steady_clock::now() > give_up) break;
    const Result<toml::table> rest = parse_toml(without_lines(text, suspect.node->source()), path);
    const Result<> outcome = rest ? attempt(*rest) : fail(error);
    if (!outcome && outcome.error().message == error.message) continue;
    const int evidence = (outcome ? 2 : 0) + (suspect.is_mentioned ? 1 : 0);
    if (evidence > most_evidence) culprit = &suspect;
    most_evidence = std::max(most_evidence, evidence);
  }
  return culprit != nullptr ? located(*culprit->node, culprit->key, fail(error)).error() : error;
}

}  // namespace nrs::tools
