#pragma once

#include <memory>

#include "io/src/blocking_pool.hpp"
#include "io/src/tls.hpp"
#include "server/src/auth/authdb.hpp"

namespace nrs::server {

/// The name of the method that takes bearer tokens.
constexpr std::string_view kTokenMethod = "ztn";

/// What a request does to a path.
enum class Action : std::uint8_t {
  kLook,
  kRead,
  kCreate,
  kReplace,
  kUpdate,
  kMakeDirectory,
  kRemove,
  kRenameFrom,
  kRenameTo,
  kChangeMode,
  kStage,
  kList,
  kRemoveDirectory,
  kRenameDirectory,
};

/// The access options, checked and loaded: who gets in, and what each may do. It never changes; a
/// reload makes a new one. Any thread may use it.
class AccessControl {
 public:
  static Result<std::shared_ptr<const AccessControl>> create(AccessOptions options);

  [[nodiscard]] const AccessOptions& options() const { return options_; }
  /// Whether unauthenticated clients are kept from making changes.
  [[nodiscard]] bool is_guarded() const;
  [[nodiscard]] bool has_rules() const { return authdb_.has_value(); }

  [[nodiscard]] const std::optional<io::TlsContext>& tls() const { return tls_; }

  /// `connections` is how many its address has.
  [[nodiscard]] Result<> check_connection(const Identity& client, std::size_t connections,
                                          bool is_encrypted) const;
  /// Whether a client that can prove nothing gets in.
  [[nodiscard]] bool admits_anybody() const;
  /// Whether a client must do more than log in.
  [[nodiscard]] bool asks_for_credentials() const;

  [[nodiscard]] Result<const AuthMethod*> find_method(std::string_view name,
                                                      bool is_encrypted) const;
  [[nodiscard]] bool takes_tokens() const { return find_method(kTokenMethod, true).has_value(); }
  [[nodiscard]] bool needs_host_names() const { return authdb_ && authdb_->needs_host_names(); }
  /// For authentication and host names, if it needs either. A slow issuer or resolver then holds up
  /// no client that is already in.
  [[nodiscard]] io::BlockingPool& threads() const { return *threads_; }

  /// `path` is that of a RequestTarget. See Authdb::rights_of().
  [[nodiscard]] Result<> check(const Identity& client, Action action,
                               const std::string& path) const;

  [[nodiscard]] std::size_t max_connections(const Identity& client) const;
  [[nodiscard]] std::size_t max_files(const Identity& client) const;

 private:
  explicit AccessControl(AccessOptions options) : options_(std::move(options)) {}
  Result<> prepare();
  [[nodiscard]] Result<> check_methods() const;

  AccessOptions options_;
  std::optional<io::TlsContext> tls_;
  std::optional<Authdb> authdb_;
  std::unique_ptr<io::BlockingPool> threads_;
};

}  // namespace nrs::server
