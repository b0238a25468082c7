#include "tools/nrsd/access_settings.hpp"

#include <algorithm>

#include "io/src/text_file.hpp"
#include "server/src/auth/authdb.hpp"
#include "server/src/auth/tokens.hpp"

namespace nrs::tools {
namespace {

Result<server::AuthMethod> make_token_method(const AuthSettings& names) {
  std::vector<server::Issuer> issuers;
  for (const std::string& text : names.issuers) {
    auto issuer = parse_issuer(text);
    if (!issuer) return fail(issuer.error());
    issuer->authorities = names.issuer_ca;
    const auto is_same = [&](const server::Issuer& each) {
      return each.url == issuer->url && each.base_path == issuer->base_path;
    };
    if (std::ranges::none_of(issuers, is_same)) issuers.push_back(*issuer);
  }
  return server::token_method(issuers, names.audiences);
}

}  // namespace

Result<> check_method_name(std::string_view name) {
  if (name == "token" || name == "unix" || name == "host") return {};
  return expected("token, unix or host", name);
}

Result<server::Issuer> parse_issuer(std::string_view text) {
  const std::size_t equals = text.find('=');
  server::Issuer issuer{std::string(io::trim(text.substr(0, equals)))};
  if (equals != std::string_view::npos) issuer.base_path = io::trim(text.substr(equals + 1));
  return server::check_issuer(std::move(issuer));
}

Result<> load_access(const AuthSettings& names, server::AccessOptions& access) {
  const auto has = [&](std::string_view name) { return std::ranges::count(names.auth, name) > 0; };
  // Clients take the first that they can, so the order is that of strength.
  if (has("token") || !names.issuers.empty() || !names.audiences.empty()) {
    auto method = make_token_method(names);
    if (!method) return fail(method.error());
    access.methods.push_back(std::move(*method));
  }
  if (has("unix")) access.methods.push_back(server::unix_method());
  if (has("host")) access.methods.push_back(server::host_method());

  if (!names.authdb_file) return {};
  auto text = io::read_text_file(*names.authdb_file);
  if (!text) return fail_in("authdb", text.error());
  if (const auto rules = server::Authdb::parse(*text); !rules) {
    return fail_in(*names.authdb_file, rules.error());
  }
  access.authdb = std::move(*text);
  return {};
}

}  // namespace nrs::tools
