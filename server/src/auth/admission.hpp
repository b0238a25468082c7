#pragma once

#include "io/src/stream.hpp"
#include "io/src/task.hpp"
#include "server/src/auth/access_control.hpp"
#include "server/src/base/acceptor.hpp"
#include "server/src/base/keyed_counter.hpp"

namespace nrs::server {

/// What the connections of one loop are admitted by.
struct AdmissionControl {
  io::Loop& loop;
  /// Of all loops, by address.
  KeyedCounter& connections;
  /// A reload replaces it.
  std::shared_ptr<const AccessControl> access;
  /// Counts a connection as its user's, or refuses it.
  std::function<Result<KeyedCounter::Entry>(const Identity&)> count_user = [](const Identity&) {
    return KeyedCounter::Entry();
  };
};

/// Finds out who is at the other end of one connection, and counts the connection against the
/// limits of that address and user.
class Admission {
 public:
  Admission(AdmissionControl& control, const std::string& address);

  [[nodiscard]] const std::shared_ptr<const Identity>& client() const { return client_; }
  [[nodiscard]] const std::shared_ptr<const AccessControl>& access() const {
    return control_->access;
  }
  /// The address has so many connections that this one is not even told so.
  [[nodiscard]] bool is_flooding() const;
  /// Fails if the address has too many connections, or TLS is needed.
  [[nodiscard]] Result<> check_connection(bool is_encrypted) const;
  /// Why the connection must be ended, if it must.
  [[nodiscard]] const std::optional<std::string>& refusal() const { return refusal_; }

  /// Takes a name that the client has only stated. Unless credentials must follow, that admits it.
  Result<> log_in(const std::string& name);
  /// Admits the client as `principal`, in place of whoever it was.
  Result<> admit(Principal principal);
  /// Admits the client as whoever `credentials` show. The arguments must outlive the task.
  io::Task<Result<>> authenticate(std::string_view method, std::string_view credentials,
                                  bool is_encrypted);

  io::Task<Result<>> authenticate_token(std::string_view token, bool is_encrypted);

  /// Whether the rules need the name of the client's host, and look_up_host() must come first.
  [[nodiscard]] bool needs_host_name() const {
    return access()->needs_host_names() && !client_->knows_host_name();
  }
  io::Task<bool> look_up_host();

  /// For the connection that takes over the socket. It keeps this one's place in the count.
  Admission hand_over() { return {*control_, client_, std::move(for_address_)}; }

 private:
  Admission(AdmissionControl& control, std::shared_ptr<const Identity> client,
            KeyedCounter::Entry for_address)
      : control_(&control), client_(std::move(client)), for_address_(std::move(for_address)) {}

  Result<> count_user();

  AdmissionControl* control_;
  std::shared_ptr<const Identity> client_;
  KeyedCounter::Entry for_address_;
  KeyedCounter::Entry for_user_;
  unsigned failures_ = 0;
  std::optional<std::string> refusal_;
};

/// A client on its way to the connection that will speak its protocol.
struct ClientHandover {
  io::Socket socket;
  ConnectionSlot slot;
  Admission admission;
  /// What has been read from the socket already.
  std::string received{};
};

}  // namespace nrs::server
