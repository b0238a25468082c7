#include "server/src/auth/authdb.hpp"

#include <algorithm>
#include <utility>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/subnet.hpp"

namespace nrs::server {
namespace {

// Templates of templates can double at each line.
constexpr std::size_t kMaxCapabilities = 1 << 20;

template <class... Args>
Failure malformed(fmt::format_string<Args...> format, Args&&... args) {
  return fail(std::errc::invalid_argument, format, std::forward<Args>(args)...);
}

Result<Privileges> read_letters(std::string_view letters) {
  Privileges set = 0;
  for (const char letter : letters) {
    const std::size_t bit = kPrivilegeLetters.find(letter);
    if (letter != 'a' && bit == std::string_view::npos) {
      return malformed("'{}' are not privileges; the letters are a, d, i, k, l, n, r and w",
                       letters);
    }
    set |= letter == 'a' ? privileges(kPrivilegeLetters) : 1U << bit;
  }
  return set;
}

// Requests are matched in their normal form, so a denial in another would deny nothing.
Result<std::string> read_prefix(std::string_view text) {
  std::string prefix;
  for (const char c : text) {
    if (c != '/' || !prefix.ends_with('/')) prefix += c;
  }
  if (prefix.find("/./") == std::string::npos && prefix.find("/../") == std::string::npos) {
    return prefix;
  }
  return malformed("no path can match '{}', which has '.' or '..' in it", text);
}

bool covers(std::string prefix, const std::string& path, std::string_view user) {
  if (const std::size_t at = prefix.find("@="); at != std::string::npos && !user.empty()) {
    prefix.replace(at, 2, user);
  }
  return path.starts_with(prefix);
}

}  // namespace

Result<Authdb> Authdb::parse(std::string_view text) {
  Authdb authdb;
  Words record;
  std::size_t first_line = 0;
  for (std::size_t line = 1; !text.empty() || !record.empty(); ++line) {
    Words words = io::split(text.substr(0, text.find('\n')), " \t\r");
    text.remove_prefix(std::min(text.find('\n'), text.size() - 1) + 1);
    const auto comment =
        std::ranges::find_if(words, [](std::string_view word) { return word[0] == '#'; });
    if (comment == words.begin() && !text.empty() && !words.empty()) continue;
    words.erase(comment, words.end());
    const bool continues = !words.empty() && words.back().ends_with('\\');
    if (continues) words.back().remove_suffix(1);
    std::erase(words, "");
    if (record.empty()) first_line = line;
    record.insert(record.end(), words.begin(), words.end());
    if (continues || record.empty()) continue;
    if (const Result<> added = authdb.add_record(std::exchange(record, {})); !added) {
      return fail_in(fmt::format("line {}", first_line), added.error());
    }
  }
  return authdb;
}

Result<> Authdb::add_record(const Words& words) {
  if (words[0] == "n") return malformed("netgroups are not supported");
  if (words[0].size() != 1 ||
      std::string_view("ughortsx=").find(words[0]) == std::string_view::npos) {
    return malformed("'{}' is not a type of record; they are u, g, h, o, r, t, s, x and =",
                     words[0]);
  }
  if (words.size() < 3) return malformed("a record needs a type, a name, and something after that");
  const char type = words[0][0];
  const Words rest(words.begin() + 2, words.end());
  if (type == '=') return define(words[1], rest);
  auto capabilities = read_capabilities(rest);
  const auto id = make_id(type, words[1]);
  if (!capabilities || !id) return fail(id ? capabilities.error() : id.error());
  if (!records_.emplace(*id, *capabilities).second) {
    return malformed("'{} {}' has a record already", type, words[1]);
  }

  if (type == 'h' && id->second.starts_with('.')) domains_.push_back(id->second);
  if (type != 's' && type != 'x') return {};
  const auto definition = definitions_.find(words[1]);
  if (definition == definitions_.end()) {
    return malformed("no earlier '=' record defines '{}'", words[1]);
  }
  compounds_.push_back({definition->second, std::move(*capabilities), type == 'x'});
  return {};
}

Result<> Authdb::define(std::string_view name, const Words& words) {
  std::vector<Id> ids;
  for (std::size_t i = 0; i < words.size(); i += 2) {
    // A stock server wants a colon after the letter.
    const std::string_view type = words[i].substr(0, words[i].find(':'));
    if (i + 1 == words.size() || type.size() != 1 ||
        std::string_view("ughor").find(type) == std::string_view::npos) {
      return malformed("a definition has pairs of u, g, h, o or r and a name");
    }
    const auto id = make_id(type[0], words[i + 1]);
    if (!id) return fail(id.error());
    ids.push_back(*id);
  }
  if (!definitions_.emplace(name, std::move(ids)).second) {
    return malformed("'{}' is defined already", name);
  }
  return {};
}

Result<Authdb::Id> Authdb::make_id(char type, std::string_view name) {
  Id id{type, name};
  if (type != 'h') return id;
  if (name.find_first_of("/*") != std::string_view::npos) {
    return malformed("'{}' is not a host's name, a .domain or an address", name);
  }
  const std::optional<std::string> address = canonical_address(name);
  needs_host_names_ |= !address;
  id.second = address.value_or(io::lower_case(name));
  return id;
}

Result<Authdb::Capabilities> Authdb::read_capabilities(const Words& words) {
  Capabilities all;
  for (auto word = words.begin(); word != words.end(); ++word) {
    if (word->starts_with('/')) {
      const auto prefix = read_prefix(*word);
      if (!prefix) return fail(prefix.error());
      if (++word == words.end()) return malformed("{} has no privileges after it", *prefix);
      const std::size_t minus = std::min(word->find('-'), word->size());
      const auto granted = read_letters(word->substr(0, minus));
      const auto denied = read_letters(word->substr(std::min(minus + 1, word->size())));
      if (!granted || !denied) return fail((granted ? denied : granted).error());
      all.push_back({*prefix, *granted, *denied});
    } else if (const auto used = records_.find({'t', std::string(*word)}); used != records_.end()) {
      all.insert(all.end(), used->second.begin(), used->second.end());
    } else {
      return malformed("'{}' is neither a path nor an earlier template", *word);
    }
    if (capability_count_ + all.size() > kMaxCapabilities) {
      return malformed("with its templates, the file has over {} paths", kMaxCapabilities);
    }
  }
  capability_count_ += all.size();
  return all;
}

// With every domain that the host is in.
std::vector<Authdb::Id> Authdb::ids_of(const Identity& client) const {
  std::vector<Id> ids{{'u', "*"}, {'h', client.address}};
  if (needs_host_names_) {
    const std::string& name = client.host_name();
    for (std::size_t at = 0; at < name.size(); at = name.find('.', at + 1)) {
      ids.emplace_back('h', name.substr(at));
    }
  }
  if (!client.principal) return ids;
  const Principal& principal = *client.principal;
  if (principal.user != "*" && principal.user != "=") ids.emplace_back('u', principal.user);
  ids.emplace_back('o', principal.organisation);
  for (const std::string& group : principal.groups) ids.emplace_back('g', group);
  for (const std::string& role : principal.roles) ids.emplace_back('r', role);
  return ids;
}

Authdb::Rights Authdb::rights_of(const Identity& client, const std::string& path) const {
  // A rule for "/data/" is meant for that directory too.
  const std::string subject = path + '/';
  const std::vector<Id> ids = ids_of(client);
  const auto is_own = [&](const Id& id) { return std::ranges::find(ids, id) != ids.end(); };
  const auto is_impersonal = [](const Id& id) { return id.first == 'h' || id == Id('u', "*"); };
  Rights rights;
  const auto apply = [&](const Capabilities& capabilities, bool is_for_host,
                         std::string_view user = {}) {
    const auto first = std::ranges::find_if(
        capabilities, [&](const Capability& each) { return covers(each.prefix, subject, user); });
    if (first == capabilities.end()) return;
    rights.granted |= first->granted;
    rights.granted_to_host |= is_for_host ? first->granted : 0;
    rights.denied |= first->denied;
  };

  for (const Compound& each : compounds_) {
    if (!std::ranges::all_of(each.ids, is_own)) continue;
    if (each.is_exclusive) rights = {};
    apply(each.capabilities, std::ranges::all_of(each.ids, is_impersonal));
    if (each.is_exclusive) return rights;
  }
  const auto domain =
      std::ranges::find_if(domains_, [&](const std::string& name) { return is_own({'h', name}); });
  for (const Id& id : ids) {
    const bool is_later_domain = id.first == 'h' && domain != domains_.end() &&
                                 id.second.starts_with('.') && id.second != *domain;
    const auto record = records_.find(id);
    if (record != records_.end() && !is_later_domain) apply(record->second, is_impersonal(id));
  }
  // A name with a slash in it would reach into the directory of another.
  const std::string user = client.principal ? client.principal->user : "";
  const auto for_any_user = records_.find({'u', "="});
  if (for_any_user != records_.end() && !user.empty() && user.find('/') == std::string::npos) {
    apply(for_any_user->second, false, user);
  }
  return rights;
}

Privileges Authdb::granted_to_anybody(bool believes_names) const {
  Privileges all = 0;
  const auto add = [&](const Capabilities& capabilities) {
    for (const Capability& each : capabilities) all |= each.granted & ~each.denied;
  };
  const auto can_be_claimed = [&](const Id& id) {
    return id == Id('u', "*") || (believes_names && (id.first == 'u' || id.first == 'g'));
  };
  for (const auto& [id, capabilities] : records_) {
    if (can_be_claimed(id)) add(capabilities);
  }
  for (const Compound& each : compounds_) {
    if (std::ranges::all_of(each.ids, can_be_claimed)) add(each.capabilities);
  }
  return all;
}

}  // namespace nrs::server
