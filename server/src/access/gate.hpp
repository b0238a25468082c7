#pragma once

#include <memory>

#include "io/src/blocking_pool.hpp"
#include "io/src/tls.hpp"
#include "io/src/xroot/login.hpp"
#include "server/src/access/authdb.hpp"

namespace nrs::server {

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

/// For an open that may replace a file, the least that it needs.
Action action_of(const xroot::OpenOptions& open);
/// For any other request that names a path; of a rename, for the first.
Action action_of(xroot::RequestCode code);

/// One edition of the access options, checked and loaded. Any thread may use it.
class Gate {
 public:
  static Result<std::shared_ptr<const Gate>> create(AccessOptions options);

  [[nodiscard]] const AccessOptions& options() const { return options_; }
  /// Whether strangers are kept from making changes.
  [[nodiscard]] bool is_guarded() const;
  [[nodiscard]] bool has_rules() const { return authdb_.has_value(); }

  [[nodiscard]] const std::optional<io::TlsContext>& tls() const { return tls_; }
  /// What to say about TLS in the reply to `request`.
  [[nodiscard]] std::uint32_t tls_flags(const xroot::ProtocolRequest& request,
                                        bool may_upgrade) const;

  /// `connections` is how many its address has.
  [[nodiscard]] Result<> check_newcomer(const Identity& client, std::size_t connections,
                                        bool is_encrypted) const;
  /// Whether a client that can prove nothing gets in.
  [[nodiscard]] bool admits_anybody() const;
  /// Whether a client must do more than log in.
  [[nodiscard]] bool asks_for_credentials() const;
  /// The methods that it may use, as a login reply lists them.
  [[nodiscard]] std::string offers(bool is_encrypted) const;
  [[nodiscard]] Result<const AuthMethod*> find_method(std::string_view name,
                                                      bool is_encrypted) const;
  [[nodiscard]] bool needs_host_names() const { return authdb_ && authdb_->needs_host_names(); }
  /// For authentication and host names, if it needs either. A slow issuer or resolver then holds up
  /// no client that is already in.
  [[nodiscard]] io::BlockingPool& helpers() const { return *helpers_; }

  /// `path` is that of a Target. See Authdb::rule_on().
  [[nodiscard]] Result<> check(const Identity& client, Action action,
                               const std::string& path) const;

  [[nodiscard]] std::size_t max_connections(const Identity& client) const;
  [[nodiscard]] std::size_t max_files(const Identity& client) const;

 private:
  explicit Gate(AccessOptions options) : options_(std::move(options)) {}
  Result<> prepare();
  [[nodiscard]] Result<> check_methods() const;

  AccessOptions options_;
  std::optional<io::TlsContext> tls_;
  std::optional<Authdb> authdb_;
  std::unique_ptr<io::BlockingPool> helpers_;
};

}  // namespace nrs::server
