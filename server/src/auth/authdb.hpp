#pragma once

#include <map>
#include <string>
#include <vector>

#include "server/src/base/identity.hpp"

namespace nrs::server {

/// A set of the letters in kPrivilegeLetters, a bit for each.
using Privileges = unsigned;
constexpr std::string_view kPrivilegeLetters = "diklnrw";

consteval Privileges privileges(std::string_view letters) {
  Privileges set = 0;
  for (const char letter : letters) set |= 1U << kPrivilegeLetters.find(letter);
  return set;
}

/// An authorization file in XRootD's format. Any thread may use it.
class Authdb {
 public:
  struct Rights {
    Privileges granted = 0;
    /// The part of that which any client on the same host would have.
    Privileges granted_to_host = 0;
    Privileges denied = 0;
  };

  /// An error begins with the line.
  static Result<Authdb> parse(std::string_view text);

  /// May block, the first time that it needs the name of the client's host.
  [[nodiscard]] Rights rights_of(const Identity& client, const std::string& path) const;
  /// What a client from any host has on some path, if need be by stating a name.
  [[nodiscard]] Privileges granted_to_anybody(bool believes_names) const;
  [[nodiscard]] bool needs_host_names() const { return needs_host_names_; }

 private:
  struct Capability {
    std::string prefix;
    Privileges granted = 0;
    Privileges denied = 0;
  };
  using Capabilities = std::vector<Capability>;
  using Words = std::vector<std::string_view>;
  /// A type of record and a name, such as 'g' and "cms".
  using Id = std::pair<char, std::string>;

  /// It applies to a client that has all of its ids.
  struct Compound {
    std::vector<Id> ids;
    Capabilities capabilities{};
    bool is_exclusive = false;
  };

  Result<> add_record(const Words& words);
  Result<> define(std::string_view name, const Words& words);
  Result<Id> make_id(char type, std::string_view name);
  Result<Capabilities> read_capabilities(const Words& words);
  [[nodiscard]] std::vector<Id> ids_of(const Identity& client) const;

  std::map<Id, Capabilities> records_;
  std::vector<std::string> domains_;  // in the order of the file
  std::map<std::string, std::vector<Id>, std::less<>> definitions_;
  std::vector<Compound> compounds_;
  std::size_t capability_count_ = 0;
  bool needs_host_names_ = false;
};

}  // namespace nrs::server
