#include "io/src/xroot/login.hpp"

#include <fmt/format.h>

#include "io/src/text.hpp"

namespace nrs::xroot {
namespace {

constexpr unsigned kAbleTls = 2;
constexpr unsigned kWantTls = 4;
constexpr std::uint8_t kExpectBind = 1;
constexpr std::uint8_t kExpectLogin = 3;

constexpr std::uint8_t kLoginAsync = 0x80;
// Client generation 5 has TLS.
constexpr std::uint8_t kLoginCapabilities = kLoginAsync | 5;
// Has both IPv4 and IPv6, so a redirector may name any server.
constexpr std::uint8_t kLoginAbilities = 8;

// The name, version 0, and the word for "a token follows". Its length counts a closing NUL.
constexpr std::string_view kTokenStart{"ztn\0\0T\0\0", 8};

}  // namespace

ProtocolRequest ProtocolRequest::decode(const Parameters& protocol) {
  const unsigned flags = load<std::uint8_t>(&protocol[4]);
  return {(flags & (kAbleTls | kWantTls)) != 0, (flags & kWantTls) != 0,
          (load<std::uint8_t>(&protocol[5]) & 0x0fU) == kExpectBind};
}

Request ProtocolRequest::encode() const {
  const auto flags =
      static_cast<std::uint8_t>((can_use_tls ? kAbleTls : 0) | (wants_tls ? kWantTls : 0));
  return {RequestCode::kProtocol,
          pack(kProtocolVersion, flags, will_bind ? kExpectBind : kExpectLogin, Padding<10>{})};
}

ServerFlags ServerFlags::decode(std::string_view reply) {
  return {reply.size() >= 8 ? load<std::uint32_t>(&reply[4]) : 0};
}

std::array<char, 8> handshake_reply(Role role) {
  return pack(kProtocolVersion, std::uint32_t{role == Role::kServer});
}

Request login_request(std::uint32_t process_id, std::string_view user) {
  std::array<char, 8> name{};
  user.copy(name.data(), name.size());
  return {RequestCode::kLogin,
          pack(process_id, name, Padding<1>{}, kLoginAbilities, kLoginCapabilities, Padding<1>{})};
}

std::string_view login_user(const Parameters& login) { return io::before_nul({&login[4], 8}); }

bool takes_async_responses(const Parameters& login) {
  return (load<std::uint8_t>(&login[14]) & kLoginAsync) != 0;
}

std::string encode_offer(std::string_view method, std::string_view parameters) {
  return fmt::format("&P={}{}{}", method, parameters.empty() ? "" : ",", parameters);
}

std::vector<std::string> offered_methods(std::string_view login_reply) {
  login_reply.remove_prefix(std::min(sizeof(SessionId), login_reply.size()));
  std::vector<std::string> methods;
  for (const std::string_view offer : io::split(io::before_nul(login_reply), "&")) {
    if (offer.starts_with("P=")) methods.emplace_back(offer.substr(0, offer.find(',')).substr(2));
  }
  return methods;
}

Request auth_request(std::string_view method, std::string credentials) {
  std::array<char, 4> name{};
  method.copy(name.data(), name.size());
  return {RequestCode::kAuth, pack(Padding<12>{}, name), std::move(credentials)};
}

std::string_view auth_method(const Parameters& auth) { return io::before_nul({&auth[12], 4}); }

std::string encode_token(std::string_view token) {
  return fmt::format("{}{}{}{}", kTokenStart,
                     view(pack(static_cast<std::uint16_t>(token.size() + 1))), token, '\0');
}

std::optional<std::string_view> decode_token(std::string_view credentials) {
  if (!credentials.starts_with(kTokenStart) || credentials.size() < kTokenStart.size() + 2) {
    return std::nullopt;
  }
  credentials.remove_prefix(kTokenStart.size());
  const std::size_t stated = load<std::uint16_t>(credentials.data());
  const std::string_view token = io::before_nul(credentials.substr(2));
  if (token.size() + 1 != stated || stated > kMaxTokenSize) return std::nullopt;
  return token;
}

}  // namespace nrs::xroot
