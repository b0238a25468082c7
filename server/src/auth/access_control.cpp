#include "server/src/auth/access_control.hpp"

#include <algorithm>
#include <cctype>

#include "io/src/socket.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

struct RequiredRights {
  std::string_view verb;
  /// As on a stock server.
  Privileges privileges;
  /// The kinds of grant that allow it.
  bool by_read;
  bool by_create;
  bool by_modify;
  bool by_stage = false;
};

// By Action.
constexpr auto kNeeds = std::to_array<RequiredRights>({
    {"look up", privileges("l"), true, true, true, true},
    {"read", privileges("r"), true, false, false},
    {"create", privileges("irw"), false, true, true},
    {"replace", privileges("irw"), false, false, true},
    {"change", privileges("rw"), false, false, true},
    {"create", privileges("i"), false, true, true},
    {"remove", privileges("d"), false, false, true},
    {"rename", privileges("n"), false, true, true},
    {"rename to", privileges("i"), false, true, true},
    {"change the mode of", privileges("dirw"), false, false, true},
    {"stage", privileges("r"), true, false, false, true},
    {"list", privileges("r"), true, false, false},
    {"remove", privileges("d"), false, false, true},
    {"rename the directory", privileges("n"), false, false, true},
});

bool satisfies(const Grant& grant, Action action, const std::string& path) {
  const RequiredRights& need = kNeeds[static_cast<std::size_t>(action)];
  const std::array by_kind{need.by_read, need.by_create, need.by_modify, need.by_stage,
                           action == Action::kLook};
  if (!by_kind[static_cast<std::size_t>(grant.kind)]) return false;
  // The directories that lead to it may be missing.
  if (action == Action::kMakeDirectory && is_beneath(grant.path, path)) return true;
  const bool is_for_file = action == Action::kCreate || action == Action::kReplace ||
                           action == Action::kUpdate || action == Action::kRenameTo ||
                           action == Action::kRead || action == Action::kRemove;
  return is_beneath(path, grant.path) && !(grant.is_directory && is_for_file && path == grant.path);
}

std::size_t limit_for(const Identity& client, std::optional<unsigned> set, std::size_t usual) {
  if (set) return *set;
  return io::is_loopback({client.address}) ? SIZE_MAX / 2 : usual;
}

}  // namespace

Result<std::shared_ptr<const AccessControl>> AccessControl::create(AccessOptions options) {
  const std::shared_ptr<AccessControl> access(new AccessControl(std::move(options)));
  return access->prepare().map([&] { return std::shared_ptr<const AccessControl>(access); });
}

Result<> AccessControl::prepare() {
  if (options_.login_timeout < std::chrono::milliseconds(10) ||
      options_.login_timeout > std::chrono::hours(1)) {
    return fail_invalid("login-timeout must be from 10 ms to 1 h");
  }
  if (options_.tls_certificate.empty() != options_.tls_key.empty()) {
    return fail_invalid("tls-certificate and tls-key go together");
  }
  if (!options_.tls_key.empty()) {
    auto context = io::TlsContext::for_server(options_.tls_certificate, options_.tls_key);
    if (!context) return fail_invalid(context.error().message);
    tls_ = std::move(*context);
  }
  if (options_.require_tls && !tls_) {
    return fail_invalid("require-tls needs tls-certificate and tls-key");
  }
  if (Result<> usable = check_methods(); !usable) return usable;
  if (options_.authdb || std::ranges::any_of(options_.methods, &AuthMethod::gives_grants)) {
    auto authdb = Authdb::parse(options_.authdb.value_or(""));
    if (!authdb) return fail_in("authdb", authdb.error());
    authdb_ = std::move(*authdb);
  }
  if (!asks_for_credentials() && !needs_host_names()) return {};
  return without_exceptions([this] {
    threads_ = std::make_unique<io::BlockingPool>(kLoginThreads);
    return Result<>();
  });
}

Result<> AccessControl::check_methods() const {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0; };
  const auto key = [](const AuthMethod& method) { return method.name.substr(0, 4); };
  for (const AuthMethod& method : options_.methods) {
    if (method.name.empty() || method.name.size() > 7 ||
        !std::ranges::all_of(method.name, is_plain) ||
        method.parameters.find('&') != std::string::npos || !method.authenticate) {
      return fail_invalid(fmt::format("the method '{}' is malformed", method.name));
    }
    if (std::ranges::count(options_.methods, key(method), key) > 1) {
      return fail_invalid(fmt::format("the method '{}' is given twice", method.name));
    }
    if (method.needs_tls && !tls_) {
      return fail_invalid(
          fmt::format("the method '{}' needs tls-certificate and tls-key", method.name));
    }
  }
  return {};
}

bool AccessControl::is_guarded() const {
  const auto& methods = options_.methods;
  if (!admits_anybody()) return true;
  const bool believes_names = std::ranges::any_of(
      methods, [](const AuthMethod& each) { return !each.verifies && each.name != "host"; });
  return authdb_ && (authdb_->granted_to_anybody(believes_names) & privileges("dinw")) == 0;
}

Result<> AccessControl::check_connection(const Identity& client, std::size_t connections,
                                         bool is_encrypted) const {
  if (const std::size_t most = max_connections(client); connections > most) {
    return fail(kOverLimit, "{} has {} connections already", client.address, most);
  }
  if (options_.require_tls && !is_encrypted) {
    return fail(kTlsRequired, "this server requires TLS");
  }
  return {};
}

bool AccessControl::admits_anybody() const {
  return options_.methods.empty() || !std::ranges::all_of(options_.methods, &AuthMethod::verifies);
}

bool AccessControl::asks_for_credentials() const {
  return std::ranges::any_of(options_.methods,
                             [](const AuthMethod& each) { return each.name != "host"; });
}

Result<const AuthMethod*> AccessControl::find_method(std::string_view name,
                                                     bool is_encrypted) const {
  for (const AuthMethod& method : options_.methods) {
    if (method.name.substr(0, 4) != name) continue;
    if (method.needs_tls && !is_encrypted) {
      return fail(kTlsRequired, "'{}' needs TLS", method.name);
    }
    return &method;
  }
  return fail(kAuthFailed, "'{}' is not one of this server's methods", name);
}

Result<> AccessControl::check(const Identity& client, Action action,
                              const std::string& path) const {
  const std::optional<Principal>& principal = client.principal;
  if (client.has_expired()) {
    return fail(std::errc::permission_denied, "the credentials of this connection have expired");
  }
  const bool has_grants = principal && principal->grants;
  if (!authdb_ && !has_grants) return {};
  const RequiredRights& need = kNeeds[static_cast<std::size_t>(action)];
  const Authdb::Rights rights = authdb_ ? authdb_->rights_of(client, path) : Authdb::Rights();
  const bool names_count = !has_grants && (!principal || is_beneath(path, principal->realm));
  const Privileges granted = !names_count ? rights.granted_to_host : rights.granted;
  const bool is_granted =
      (granted & need.privileges) == need.privileges ||
      (has_grants && std::ranges::any_of(*principal->grants, [&](const Grant& grant) {
         return satisfies(grant, action, path);
       }));
  if (is_granted && (rights.denied & need.privileges) == 0) return {};
  const std::string who =
      principal && !principal->user.empty() ? principal->user : "an anonymous client";
  return fail(std::errc::permission_denied, "{} may not {} {}", who, need.verb, path);
}

std::size_t AccessControl::max_connections(const Identity& client) const {
  return limit_for(client, options_.max_client_connections, kMaxClientConnections);
}

std::size_t AccessControl::max_files(const Identity& client) const {
  return limit_for(client, options_.max_client_files, kMaxClientFiles);
}

}  // namespace nrs::server
