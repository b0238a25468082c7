#include "tools/common/config/error_location.hpp"

#include <chrono>

namespace nrs::tools {
namespace {

constexpr std::chrono::seconds kBlameTime{5};

struct Suspect {
  std::string key;
  toml::table* parent;
  std::string name;
  /// Whether the error has its name or its value.
  bool is_mentioned;
};

// NOLINTNEXTLINE(misc-no-recursion): toml++ bounds the depth
void list_suspects(toml::table& table, const std::string& prefix, const std::string& message,
                   std::vector<Suspect>& suspects) {
  const auto is_in_message = [&](const std::string& word) {
    return !word.empty() && message.find(word) != std::string::npos;
  };
  for (auto&& [toml_key, node] : table) {
    const std::string name(toml_key.str());
    if (node.is_table()) {
      list_suspects(*node.as_table(), prefix + name + '.', message, suspects);
    } else if (node.is_array_of_tables()) {
      for (toml::node& item : *node.as_array()) {
        list_suspects(*item.as_table(), prefix + name + '.', message, suspects);
      }
    } else {
      suspects.push_back({prefix + name, &table, name,
                          is_in_message(name) || is_in_message(node.value_or(std::string()))});
    }
  }
}

toml::table without_suspect(toml::table root, std::size_t number) {
  std::vector<Suspect> suspects;
  list_suspects(root, "", "", suspects);
  suspects[number].parent->erase(suspects[number].name);
  return root;
}

}  // namespace

Error blame(const Error& error, const std::string& text, const std::string& path,
            const std::function<Result<>(const toml::table&)>& attempt) {
  Result<toml::table> root = parse_toml(text, path);
  std::vector<Suspect> suspects;
  if (root) list_suspects(*root, "", error.message, suspects);

  const auto give_up = std::chrono::steady_clock::now() + kBlameTime;
  const Suspect* culprit = nullptr;
  int most_evidence = 0;
  for (std::size_t i = 0; i < suspects.size() && std::chrono::steady_clock::now() < give_up; ++i) {
    const Suspect& suspect = suspects[i];
    const Result<> outcome = attempt(without_suspect(*root, i));
    if (!outcome && outcome.error().message == error.message) continue;
    const int evidence = (outcome ? 2 : 0) + (suspect.is_mentioned ? 1 : 0);
    if (evidence > most_evidence) culprit = &suspect;
    most_evidence = std::max(most_evidence, evidence);
  }
  if (culprit == nullptr) return error;
  return located(*culprit->parent->get(culprit->name), culprit->key, fail(error)).error();
}

}  // namespace nrs::tools
