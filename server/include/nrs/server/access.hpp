// Who may use a server or a redirector, and for what.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// A right that comes with the credentials, as the scope of a token does.
struct Grant {
  enum class Kind : std::uint8_t {
    kRead,
    kCreate,  ///< new files and directories, and renames of files that replace nothing
    kModify,  ///< any change
    kStage,   ///< to have a file fetched from mass storage, but not to read it
    kLook,    ///< only a stat, and the like
  };

  Kind kind = Kind::kRead;
  /// A directory or a file; whole names must match.
  std::string path;
  /// It gives no right to a file at `path` itself.
  bool is_directory = false;
};

/// Who a client has shown itself to be.
struct Principal {
  std::string user{};
  std::vector<std::string> groups{};
  std::string organisation{};
  std::vector<std::string> roles{};
  /// The names above give rights only beneath this directory.
  std::string realm = "/";
  /// If set, these take the place of what the authdb grants to the names above.
  std::optional<std::vector<Grant>> grants{};
  /// From then on it can only use the files that it has open.
  std::optional<std::chrono::sys_seconds> expires{};
};

/// One way for a client to say who it is, in one message. Add your own to AccessOptions::methods.
struct AuthMethod {
  /// As clients know it: up to 7 letters and digits, of which the first four tell it from others.
  std::string name;
  /// It runs on other threads, several at once, and may block. Its errors are logged.
  std::function<Result<Principal>(std::string_view credentials)> authenticate;
  /// Told to the client with the name.
  std::string parameters{};
  bool needs_tls = false;
  /// Whether it keeps anybody out.
  bool verifies = true;
  /// If any method does, everything is denied that no grant and no authdb allows.
  bool gives_grants = false;
};

/// "host": lets everybody in, as no user.
AuthMethod host_method();
/// "unix": believes the user and the group that the client states.
AuthMethod unix_method();

struct Issuer {
  std::string url;
  /// Its tokens give rights only beneath this, and the paths in their scopes start there.
  std::string base_path = "/";
  /// To trust for its keys: a PEM file or a hashed directory. If empty, those of the system.
  std::string authorities{};
};

/// "ztn": SciTokens and WLCG tokens from one of `issuers`, for one of `audiences`.
Result<AuthMethod> token_method(const std::vector<Issuer>& issuers,
                                std::vector<std::string> audiences);

struct AccessOptions {
  /// PEM files, which are read again whenever the options are. Without them there is no TLS.
  std::string tls_certificate{};
  std::string tls_key{};
  /// Refuse clients that do not use TLS.
  bool require_tls = false;
  /// Clients try them in this order. With none, they are not asked who they are.
  std::vector<AuthMethod> methods{};
  /// The text of an authorization file in XRootD's format. What it does not allow is denied.
  std::optional<std::string> authdb{};

  /// For each client address. Unless set, they are 1,024 and 65,536, and loopback is exempt.
  std::optional<unsigned> max_client_connections{};
  std::optional<unsigned> max_client_files{};
  /// From the connection to the end of the authentication.
  std::chrono::nanoseconds login_timeout = std::chrono::seconds(30);
};

}  // namespace nrs::server
