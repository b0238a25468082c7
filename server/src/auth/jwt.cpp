#include "server/src/auth/jwt.hpp"

#include <algorithm>
#include <array>
#include <memory>

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/param_build.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/base64.hpp"

namespace nrs::server {
namespace {

template <class Type>
using Owned = std::unique_ptr<Type, void (*)(Type*)>;

// Of a coordinate on P-256, and of each half of a signature.
constexpr std::size_t kP256Size = 32;

const unsigned char* bytes_of(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

Owned<BIGNUM> number_from(std::string_view bytes) {
  return {BN_bin2bn(bytes_of(bytes), static_cast<int>(bytes.size()), nullptr), BN_free};
}

// Null if it is no valid key.
Owned<EVP_PKEY> public_key_of(const nlohmann::json& key, bool is_rsa) {
  const auto field = [&](const char* name) { return from_base64(key.value(name, "")); };
  // Some issuers leave out the zeros that a coordinate begins with.
  const auto coordinate = [&](const char* name) {
    const std::string bytes = field(name);
    return std::string(kP256Size - std::min(bytes.size(), kP256Size), '\0') + bytes;
  };
  const Owned<BIGNUM> modulus = number_from(field("n"));
  const Owned<BIGNUM> exponent = number_from(field("e"));
  const std::string point = '\4' + coordinate("x") + coordinate("y");

  const Owned<OSSL_PARAM_BLD> fields(OSSL_PARAM_BLD_new(), OSSL_PARAM_BLD_free);
  if (is_rsa) {
    OSSL_PARAM_BLD_push_BN(fields.get(), OSSL_PKEY_PARAM_RSA_N, modulus.get());
    OSSL_PARAM_BLD_push_BN(fields.get(), OSSL_PKEY_PARAM_RSA_E, exponent.get());
  } else {
    OSSL_PARAM_BLD_push_utf8_string(fields.get(), OSSL_PKEY_PARAM_GROUP_NAME, "P-256", 0);
    OSSL_PARAM_BLD_push_octet_string(fields.get(), OSSL_PKEY_PARAM_PUB_KEY, point.data(),
                                     point.size());
  }
  const Owned<OSSL_PARAM> parameters(OSSL_PARAM_BLD_to_param(fields.get()), OSSL_PARAM_free);
  const Owned<EVP_PKEY_CTX> context(
      EVP_PKEY_CTX_new_from_name(nullptr, is_rsa ? "RSA" : "EC", nullptr), EVP_PKEY_CTX_free);
  EVP_PKEY* made = nullptr;
  if (context && EVP_PKEY_fromdata_init(context.get()) == 1) {
    EVP_PKEY_fromdata(context.get(), &made, EVP_PKEY_PUBLIC_KEY, parameters.get());
  }
  return {made, EVP_PKEY_free};
}

// A token has the two numbers side by side, and OpenSSL wants them in DER.
std::string der_of(std::string_view signature) {
  const Owned<ECDSA_SIG> pair(ECDSA_SIG_new(), ECDSA_SIG_free);
  if (!pair || signature.size() != 2 * kP256Size) return "";
  ECDSA_SIG_set0(pair.get(), number_from(signature.substr(0, kP256Size)).release(),
                 number_from(signature.substr(kP256Size)).release());
  std::array<unsigned char, 4 * kP256Size> der{};
  unsigned char* end = der.data();
  i2d_ECDSA_SIG(pair.get(), &end);
  return {der.data(), end};
}

bool is_signed_by(const Jwt& token, const nlohmann::json& key) {
  const bool is_rsa = token.header.value("alg", "") == "RS256";
  const Owned<EVP_PKEY> public_key = public_key_of(key, is_rsa);
  const std::string signature = is_rsa ? token.signature : der_of(token.signature);
  const Owned<EVP_MD_CTX> context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  const bool is_valid =
      public_key && context &&
      EVP_DigestVerifyInit(context.get(), nullptr, EVP_sha256(), nullptr, public_key.get()) == 1 &&
      EVP_DigestVerify(context.get(), bytes_of(signature), signature.size(),
                       bytes_of(token.signed_text), token.signed_text.size()) == 1;
  ERR_clear_error();
  return is_valid;
}

// The key decides the algorithm, so that a token cannot choose another for it.
bool fits(const nlohmann::json& header, const nlohmann::json& key) try {
  const std::string algorithm = header.value("alg", "");
  return key.value("kty", "") == (algorithm == "RS256" ? "RSA" : "EC") &&
         key.value("alg", algorithm) == algorithm && key.value("use", "sig") == "sig" &&
         (!header.contains("kid") || header["kid"] == key.value("kid", ""));
} catch (const nlohmann::json::exception&) {
  return false;  // one malformed key must not hide the others
}

}  // namespace

Result<Jwt> Jwt::parse(std::string_view text) {
  const std::vector<std::string_view> parts = io::split(text, ".");
  if (parts.size() != 3 || std::ranges::count(text, '.') != 2) {
    return fail_invalid("it is not a signed JWT");
  }
  const auto object = [](std::string_view part) {
    return nlohmann::json::parse(from_base64(part), nullptr, /*allow_exceptions=*/false);
  };
  Jwt token{object(parts[0]), object(parts[1]), std::string(text.substr(0, text.rfind('.'))),
            from_base64(parts[2])};
  if (!token.header.is_object() || !token.claims.is_object()) {
    return fail_invalid("it is not a signed JWT");
  }
  if (const std::string algorithm = token.header.value("alg", "");
      algorithm != "RS256" && algorithm != "ES256") {
    return fail_invalid("its algorithm is neither RS256 nor ES256");
  }
  if (token.header.contains("crit")) return fail_invalid("it has critical extensions");
  return token;
}

bool Jwt::has_key_in(const nlohmann::json& key_set) const {
  return std::ranges::any_of(key_set.at("keys"),
                             [this](const auto& key) { return fits(header, key); });
}

Result<> Jwt::verify(const nlohmann::json& key_set) const {
  for (const nlohmann::json& key : key_set.at("keys")) {
    if (fits(header, key) && is_signed_by(*this, key)) return {};
  }
  return fail_invalid(has_key_in(key_set) ? "its signature is wrong"
                                          : "its issuer has no such key");
}

}  // namespace nrs::server
