#pragma once

#include "io/src/fail.hpp"
#include "io/src/stream.hpp"
#include "server/src/auth/access_control.hpp"
#include "server/src/qos/rule_set.hpp"

namespace nrs::server {

/// Who has sent a request, and the rules that held then. The name of its host is known, if they
/// need it.
struct Caller {
  [[nodiscard]] Result<> check(Action action, const RequestTarget& target) const {
    return access->check(*identity, action, target.path());
  }
  [[nodiscard]] bool may(Action action, const RequestTarget& target) const {
    return check(action, target).has_value();
  }

  /// Without the right to replace a file, a client may still make one that is new. This turns the
  /// error for a name that is taken into the refusal that it then is.
  static Failure explain_no_replacing(const Error& error, bool may_replace,
                                      const RequestTarget& target) {
    if (may_replace || error.code != std::errc::file_exists) return fail(error);
    return fail(std::errc::permission_denied, "this client may not replace {}", target.path());
  }

  std::shared_ptr<const Identity> identity;
  std::shared_ptr<const AccessControl> access;
  std::shared_ptr<const RuleSet> rules;
  /// To see whether the client is still there.
  const io::Stream* stream = nullptr;
};

}  // namespace nrs::server
