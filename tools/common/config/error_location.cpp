#include "tools/common/config/error_location.hpp"

#include <chrono>

namespace nrs::tools {
namespace {

constexpr std::chrono::seconds kMaxSearchTime{5};

struct CandidateKey {
  std::string key;
  toml::table* parent;
  std::string name;
  /// Whether the error has its name or its value.
  bool is_mentioned;
};

// NOLINTNEXTLINE(misc-no-recursion): toml++ bounds the depth
void list_keys(toml::table& table, const std::string& prefix, const std::string& message,
               std::vector<CandidateKey>& candidates) {
  const auto is_in_message = [&](const std::string& word) {
    return !word.empty() && message.find(word) != std::string::npos;
  };
  for (auto&& [toml_key, node] : table) {
    const std::string name(toml_key.str());
    if (node.is_table()) {
      list_keys(*node.as_table(), prefix + name + '.', message, candidates);
    } else if (node.is_array_of_tables()) {
      for (toml::node& item : *node.as_array()) {
        list_keys(*item.as_table(), prefix + name + '.', message, candidates);
      }
    } else {
      candidates.push_back({prefix + name, &table, name,
                            is_in_message(name) || is_in_message(node.value_or(std::string()))});
    }
  }
}

toml::table without_key(toml::table root, std::size_t number) {
  std::vector<CandidateKey> candidates;
  list_keys(root, "", "", candidates);
  candidates[number].parent->erase(candidates[number].name);
  return root;
}

}  // namespace

Error locate_config_error(const Error& error, const std::string& text, const std::string& path,
                          const std::function<Result<>(const toml::table&)>& attempt) {
  Result<toml::table> root = parse_toml(text, path);
  std::vector<CandidateKey> candidates;
  if (root) list_keys(*root, "", error.message, candidates);

  const auto deadline = std::chrono::steady_clock::now() + kMaxSearchTime;
  const CandidateKey* cause = nullptr;
  int best_score = 0;
  for (std::size_t i = 0; i < candidates.size() && std::chrono::steady_clock::now() < deadline;
       ++i) {
    const CandidateKey& candidate = candidates[i];
    const Result<> outcome = attempt(without_key(*root, i));
    if (!outcome && outcome.error().message == error.message) continue;
    const int score = (outcome ? 2 : 0) + (candidate.is_mentioned ? 1 : 0);
    if (score > best_score) cause = &candidate;
    best_score = std::max(best_score, score);
  }
  if (cause == nullptr) return error;
  return located(*cause->parent->get(cause->name), cause->key, fail(error)).error();
}

}  // namespace nrs::tools
