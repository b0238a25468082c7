// The methods of authentication that verify nothing.

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/identity.hpp"

namespace nrs::server {
namespace {

// "unix", a NUL, the user, a space, and the group.
Result<Principal> believe(std::string_view credentials) {
  constexpr std::string_view kStart{"unix\0", 5};
  constexpr std::size_t kMaxSize = 512;
  const bool is_framed = credentials.starts_with(kStart) && credentials.size() <= kMaxSize;
  const auto words =
      io::split(io::before_nul(is_framed ? credentials.substr(kStart.size()) : ""), " ");
  if (words.empty()) return fail(std::errc::invalid_argument, "the credentials name no user");
  Principal principal{std::string(words[0])};
  principal.groups = system_groups(principal.user);
  if (words.size() > 1) principal.groups.emplace_back(words[1]);
  return principal;
}

}  // namespace

AuthMethod host_method() {
  return {.name = "host",
          .authenticate = [](std::string_view) { return Result<Principal>(); },
          .verifies = false};
}

AuthMethod unix_method() { return {.name = "unix", .authenticate = believe, .verifies = false}; }

}  // namespace nrs::server
