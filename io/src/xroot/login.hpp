// What passes between the handshake and the first request: TLS, the login, authentication, binding.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/src/xroot/requests.hpp"

namespace nrs::xroot {

using SessionId = std::array<char, 16>;

/// What a client says in its protocol request.
struct ProtocolRequest {
  bool can_use_tls = false;
  bool wants_tls = false;
  bool will_bind = false;

  static ProtocolRequest decode(const Parameters& protocol);
  [[nodiscard]] Request encode() const;
};

enum class Role : std::uint16_t { kServer = 0x001, kManager = 0x002, kSupervisor = 0x402 };

/// The flags of the reply to that, beside the Role.
struct ServerFlags {
  static constexpr std::uint32_t kPersistsOnClose = 0x0010'0000;
  static constexpr std::uint32_t kHasPages = 0x0020'0000;
  static constexpr std::uint32_t kTlsForData = 0x0100'0000;
  static constexpr std::uint32_t kTlsForLogin = 0x0400'0000;
  static constexpr std::uint32_t kTlsForSession = 0x0800'0000;
  /// The next bytes are those of TLS.
  static constexpr std::uint32_t kGoToTls = 0x4000'0000;
  static constexpr std::uint32_t kHasTls = 0x8000'0000;

  static ServerFlags decode(std::string_view reply);
  [[nodiscard]] std::array<char, 8> encode() const { return pack(kProtocolVersion, bits); }
  [[nodiscard]] bool has(std::uint32_t any) const { return (bits & any) != 0; }
  [[nodiscard]] bool is_redirector() const {
    return has(static_cast<std::uint32_t>(Role::kManager));
  }

  std::uint32_t bits = 0;
};

std::array<char, 8> handshake_reply(Role role);

Request login_request(std::uint32_t process_id, std::string_view user);
std::string_view login_user(const Parameters& login);
bool takes_async_responses(const Parameters& login);
/// Whether the payload of a login is that of XRootD's own client library.
inline bool is_stock_client(std::string_view login_payload) {
  return login_payload.starts_with("xrd.cc=");
}

/// What a login reply has after the session id, for each method of authentication.
std::string encode_offer(std::string_view method, std::string_view parameters);
std::vector<std::string> offered_methods(std::string_view login_reply);

Request auth_request(std::string_view method, std::string credentials);
/// No more than its first four letters.
std::string_view auth_method(const Parameters& auth);

/// The credentials of the method "ztn".
constexpr std::size_t kMaxTokenSize = 16 << 10;
std::string encode_token(std::string_view token);
std::optional<std::string_view> decode_token(std::string_view credentials);

}  // namespace nrs::xroot
