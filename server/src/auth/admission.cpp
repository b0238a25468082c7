#include "server/src/auth/admission.hpp"

#include "io/src/xroot/login.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {

Admission::Admission(AdmissionControl& control, const std::string& address)
    : Admission(control, std::make_shared<Identity>(address), control.connections.add(address)) {}

bool Admission::is_flooding() const {
  constexpr std::size_t kExplainedRefusals = 16;
  return for_address_.count > access()->max_connections(*client_) + kExplainedRefusals;
}

Result<> Admission::check_connection(bool is_encrypted) const {
  return access()->check_connection(*client_, for_address_.count, is_encrypted);
}

Result<> Admission::log_in(const std::string& name) {
  // Once there are methods, a name that is only stated counts for nothing.
  client_ = access()->options().methods.empty()
                ? std::make_shared<Identity>(client_->address, name)
                : std::make_shared<Identity>(client_->address, Principal(), name);
  return access()->asks_for_credentials() ? Result<>() : count_user();
}

Result<> Admission::admit(Principal principal) {
  client_ = std::make_shared<Identity>(client_->address, std::move(principal), client_->login_name);
  return count_user();
}

Result<> Admission::count_user() {
  for_user_ = {};
  Result<KeyedCounter::Entry> counted = control_->count_user(*client_);
  if (!counted) refusal_ = counted.error().message;
  if (!counted) return fail(counted.error());
  for_user_ = std::move(*counted);
  return {};
}

io::Task<Result<>> Admission::authenticate(std::string_view method, std::string_view credentials,
                                           bool is_encrypted) {
  const std::shared_ptr<const AccessControl> kept = access();
  const Result<const AuthMethod*> found = kept->find_method(method, is_encrypted);
  Result<Principal> principal;
  if (found) {
    principal = co_await kept->threads().run(control_->loop, [&] {
      return without_exceptions([&] { return (*found)->authenticate(credentials); });
    });
  }
  if (found && principal) {
    if ((*found)->verifies) failures_ = 0;
    co_return admit(std::move(*principal));
  }
  const Error why = found ? Error{kAuthFailed, principal.error().message} : found.error();
  log(Level::kWarning, "{} has failed to authenticate: {}", client_->address, why.message);
  if (++failures_ == kMaxAuthFailures) refusal_ = "it has failed to authenticate too often";
  co_return fail(why);
}

// An AuthMethod takes its credentials as xroot frames them.
io::Task<Result<>> Admission::authenticate_token(std::string_view token, bool is_encrypted) {
  const std::string credentials = xroot::encode_token(token);
  co_return co_await authenticate(kTokenMethod, credentials, is_encrypted);
}

io::Task<bool> Admission::look_up_host() {
  const std::shared_ptr<const AccessControl> kept = access();
  co_return co_await kept->threads().run(control_->loop,
                                         [this] { return !client_->host_name().empty(); });
}

}  // namespace nrs::server
