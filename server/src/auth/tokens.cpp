// Bearer tokens, by the WLCG profile 1.3 and by SciTokens. scitokens-cpp is not used, because its
// packaged versions allow for no clock skew, no minor version and no other authorities, and make a
// login wait for the issuer whenever the keys are due for a refresh.

#include "server/src/auth/tokens.hpp"

#include <algorithm>
#include <array>
#include <map>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/tls.hpp"
#include "io/src/xroot/login.hpp"
#include "server/src/auth/issuer_keys.hpp"
#include "server/src/base/log.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

// What an issuer writes for "any server".
constexpr std::array<std::string_view, 2> kAnyAudience{"ANY", "https://wlcg.cern.ch/jwt/v1/any"};
constexpr std::chrono::seconds kClockSkew{60};

constexpr auto kScopes = std::to_array<std::pair<std::string_view, Grant::Kind>>({
    {"read", Grant::Kind::kRead},
    {"write", Grant::Kind::kModify},
    {"storage.read", Grant::Kind::kRead},
    {"storage.create", Grant::Kind::kCreate},
    {"storage.modify", Grant::Kind::kModify},
    {"storage.stage", Grant::Kind::kStage},
    {"storage.poll", Grant::Kind::kLook},
});

Failure refuse_token(std::string_view why) {
  return fail(std::errc::permission_denied, "the token is refused: {}", why);
}

std::chrono::sys_seconds time_in(const nlohmann::json& claim) {
  const double seconds = std::clamp<double>(claim.get<double>(), 0, UINT32_MAX);
  return std::chrono::sys_seconds(std::chrono::seconds(static_cast<std::int64_t>(seconds)));
}

Result<> check_times(const nlohmann::json& claims) {
  const auto now = std::chrono::system_clock::now();
  for (const char* name : {"exp", "iat"}) {
    if (!claims.contains(name)) {
      return fail(std::errc::invalid_argument, "the '{}' claim is mandatory", name);
    }
  }
  if (now >= time_in(claims["exp"])) return fail_invalid("it has expired");
  for (const char* name : {"nbf", "iat"}) {
    if (!claims.contains(name) || time_in(claims[name]) <= now + kClockSkew) continue;
    return fail(std::errc::invalid_argument, "its '{}' is over a minute in the future", name);
  }
  return {};
}

Result<> check_profile(const nlohmann::json& claims) {
  const std::string wlcg = claims.value("wlcg.ver", "1.0");
  if (!wlcg.starts_with("1.") || !io::parse_number<unsigned>(std::string_view(wlcg).substr(2))) {
    return fail_invalid("its wlcg.ver is not 1.x");
  }
  const std::string version = claims.value("ver", "scitokens:1.0");
  if (version == "scitokens:1.0" || version == "scitokens:2.0" || version == "scitoken:2.0") {
    return {};
  }
  return fail_invalid("its version of SciTokens is unknown");
}

// Nothing if no scope is a capability. One that is not understood grants nothing.
Result<std::optional<std::vector<Grant>>> grants_of(std::string_view scopes,
                                                    const std::string& base_path) {
  std::vector<Grant> grants;
  bool has_capability = false;
  for (const std::string_view scope : io::split(scopes, " ")) {
    const std::string_view right = scope.substr(0, scope.find(':'));
    const auto* known =
        std::ranges::find_if(kScopes, [&](const auto& each) { return each.first == right; });
    const std::string_view text = scope.substr(std::min(right.size() + 1, scope.size()));
    const bool is_storage = right.starts_with("storage.");
    if (is_storage && text.empty()) return fail_invalid("one of its storage scopes has no path");
    has_capability |= known != kScopes.end() || is_storage || right.starts_with("compute.");

    const auto path = io::percent_decoded(text);
    if (known == kScopes.end() || !path || !path->starts_with('/') ||
        path->find('?') != std::string::npos) {
      continue;
    }
    if (const auto target = RequestTarget::parse(base_path + *path)) {
      grants.push_back({known->second, target->path(), target->is_directory()});
    }
  }
  return has_capability ? std::optional(std::move(grants)) : std::nullopt;
}

// A reload keeps the keys of an issuer that has not changed.
std::shared_ptr<IssuerKeys> keys_of(const Issuer& issuer) {
  static std::mutex mutex;
  static std::map<std::array<std::string, 3>, std::weak_ptr<IssuerKeys>> in_use;
  const std::lock_guard lock(mutex);
  std::erase_if(in_use, [](const auto& each) { return each.second.expired(); });
  std::weak_ptr<IssuerKeys>& known = in_use[{issuer.url, issuer.base_path, issuer.authorities}];
  std::shared_ptr<IssuerKeys> keys = known.lock();
  if (!keys) known = keys = std::make_shared<IssuerKeys>(issuer);
  return keys;
}

struct TokenChecker {
  // A claim of the wrong type must not count as missing: a token without scopes may get more.
  Result<Principal> operator()(std::string_view credentials) const try {
    const std::optional<std::string_view> text = xroot::decode_token(credentials);
    if (!text) return fail(std::errc::invalid_argument, "the credentials hold no token");
    Result<Principal> principal =
        Jwt::parse(*text).and_then([this](const Jwt& token) { return accept(token); });
    return principal ? principal : refuse_token(principal.error().message);
  } catch (const nlohmann::json::exception&) {
    return refuse_token("its claims are malformed, or one has the wrong type");
  }

  [[nodiscard]] Result<Principal> accept(const Jwt& token) const {
    const nlohmann::json& claims = token.claims;
    const auto keys = std::ranges::find(issuers, claims.value("iss", ""),
                                        [](const auto& each) { return each->issuer.url; });
    if (keys == issuers.end()) return fail_invalid("its issuer is not one of ours");
    const Result<> valid =
        check_times(claims).and_then([&] { return check_profile(claims); }).and_then([&] {
          return (*keys)->verify(token);
        });
    if (!valid) return fail(valid.error());
    if (!claims.contains("aud") ||
        std::ranges::none_of(claims["aud"], [this](const auto& each) { return is_ours(each); })) {
      return fail_invalid("it is not meant for this audience");
    }
    const Issuer& issuer = (*keys)->issuer;
    auto grants = grants_of(claims.value("scope", ""), issuer.base_path);
    if (!grants) return fail(grants.error());
    return Principal{.user = claims.value("sub", ""),
                     .groups = claims.value("wlcg.groups", std::vector<std::string>()),
                     .organisation = issuer.url,
                     .realm = issuer.base_path,
                     .grants = std::move(*grants),
                     .expires = time_in(claims["exp"])};
  }

  [[nodiscard]] bool is_ours(const std::string& audience) const {
    return std::ranges::count(audiences, audience) > 0 ||
           std::ranges::count(kAnyAudience, audience) > 0;
  }

  std::vector<std::shared_ptr<IssuerKeys>> issuers;
  std::vector<std::string> audiences;
};

}  // namespace

Result<Issuer> check_issuer(Issuer issuer) {
  if (!issuer.url.starts_with("https://")) {
    return fail(std::errc::invalid_argument, "the issuer '{}' is not an https:// URL", issuer.url);
  }
  const auto base = RequestTarget::parse(issuer.base_path);
  if (!issuer.base_path.starts_with('/') || !base) {
    return fail(std::errc::invalid_argument, "'{}' is not an absolute path", issuer.base_path);
  }
  issuer.base_path = base->path();
  if (issuer.authorities.empty()) return issuer;
  return io::TlsContext::for_client(issuer.authorities).map([&](const io::TlsContext&) {
    return issuer;
  });
}

Result<AuthMethod> token_method(const std::vector<Issuer>& issuers,
                                std::vector<std::string> audiences) {
  if (issuers.empty() || audiences.empty()) {
    return fail(std::errc::invalid_argument, "tokens need an issuer and an audience");
  }
  TokenChecker checker{{}, std::move(audiences)};
  for (const Issuer& given : issuers) {
    Result<Issuer> issuer = check_issuer(given);
    if (!issuer) return fail(issuer.error());
    if (std::ranges::count(issuers, given.url, &Issuer::url) > 1) {
      return fail(std::errc::invalid_argument, "the issuer '{}' is given twice", given.url);
    }
    checker.issuers.push_back(keys_of(*issuer));
  }
  if (const Result<> supported = IssuerKeys::check_support(); !supported) {
    return fail(supported.error());
  }
  if (const Result<> writable = check_key_cache(); !writable) {
    log(Level::kWarning,
        "the key cache cannot be written, so after a restart tokens will need their issuer to "
        "answer: {}",
        writable.error().message);
  }
  return AuthMethod{.name = "ztn",
                    .authenticate = std::move(checker),
                    .parameters = fmt::format("0:{}:", xroot::kMaxTokenSize),
                    .needs_tls = true,
                    .gives_grants = true};
}

}  // namespace nrs::server
