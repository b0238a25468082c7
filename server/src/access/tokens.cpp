// Bearer tokens. scitokens-cpp finds the issuer's keys, and checks the signature, the times and the
// profile. Its Enforcer is not used: it takes storage.create for the right to overwrite, leaks
// memory at each call, and crashes on a scope that begins with "/..".

#include <dlfcn.h>
#include <scitokens/scitokens.h>

#include <algorithm>
#include <condition_variable>
#include <cstdlib>
#include <memory>
#include <mutex>

#include <nlohmann/json.hpp>
#include <openssl/evp.h>

#include <nrs/server/access.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/login.hpp"
#include "server/src/target.hpp"

namespace nrs::server {
namespace {

// What an issuer writes for "any server".
constexpr std::array<std::string_view, 2> kAnyAudience{"ANY", "https://wlcg.cern.ch/jwt/v1/any"};

constexpr auto kScopes = std::to_array<std::pair<std::string_view, Grant::Kind>>({
    {"read", Grant::Kind::kRead},
    {"write", Grant::Kind::kModify},
    {"storage.read", Grant::Kind::kRead},
    {"storage.create", Grant::Kind::kCreate},
    {"storage.modify", Grant::Kind::kModify},
});

// It brings curl and SQLite along, which would slow the start of every program that has no use for
// it.
struct Library {
  void* handle = dlopen("libSciTokens.so.0", RTLD_NOW);
  decltype(&scitoken_deserialize) deserialize =
      reinterpret_cast<decltype(deserialize)>(dlsym(handle, "scitoken_deserialize"));
  decltype(&scitoken_destroy) destroy =
      reinterpret_cast<decltype(destroy)>(dlsym(handle, "scitoken_destroy"));
};

const Library& scitokens() {
  static const Library library;
  return library;
}

Failure refuse_token(std::string_view why) {
  return fail(std::errc::permission_denied, "the token is refused: {}", why);
}

/// Checks the tokens of one issuer, one at a time. Any may set off a fetch of the keys, even a
/// forged one, so an issuer that is silent must not get all the threads.
class Verifier {
 public:
  explicit Verifier(Issuer its_issuer) : issuer(std::move(its_issuer)) {}

  Result<> verify(const std::string& text) {
    constexpr std::chrono::seconds kPatience{2};
    std::unique_lock lock(mutex_);
    while (busy_since_) {
      if (std::chrono::steady_clock::now() >= *busy_since_ + kPatience) {
        return refuse_token("its issuer is slow to give its keys");
      }
      is_free_.wait_until(lock, *busy_since_ + kPatience);
    }
    busy_since_ = std::chrono::steady_clock::now();
    lock.unlock();

    std::array<const char*, 2> allowed{issuer.url.c_str(), nullptr};
    char* why = nullptr;
    SciToken token = nullptr;
    const bool is_valid = scitokens().deserialize(text.c_str(), &token, allowed.data(), &why) == 0;
    const std::unique_ptr<char, void (*)(void*)> owner(why, std::free);
    if (is_valid) scitokens().destroy(token);

    lock.lock();
    busy_since_.reset();
    is_free_.notify_all();
    return is_valid ? Result<>() : refuse_token(why != nullptr ? why : "it is not valid");
  }

  const Issuer issuer;

 private:
  std::mutex mutex_;
  std::condition_variable is_free_;
  std::optional<std::chrono::steady_clock::time_point> busy_since_;
};

// The part between the two dots, in the base 64 of URLs. It is not an object if that is malformed.
nlohmann::json unverified_claims(std::string_view token) {
  const std::vector<std::string_view> parts = io::split(token, ".");
  std::string text(parts.size() > 1 ? parts[1] : "");
  std::ranges::replace(text, '-', '+');
  std::ranges::replace(text, '_', '/');
  std::string json(text.size() * 3 / 4 + 3, '\0');
  text.resize((text.size() + 3) / 4 * 4, '=');
  EVP_DecodeBlock(reinterpret_cast<unsigned char*>(json.data()),
                  reinterpret_cast<const unsigned char*>(text.data()),
                  static_cast<int>(text.size()));
  return nlohmann::json::parse(io::before_nul(json), nullptr, /*allow_exceptions=*/false);
}

// Nothing if no scope is about storage. One that is not understood grants nothing.
std::optional<std::vector<Grant>> grants_of(std::string_view scopes, const std::string& base_path) {
  std::optional<std::vector<Grant>> grants;
  for (const std::string_view scope : io::split(scopes, " ")) {
    const std::string_view right = scope.substr(0, scope.find(':'));
    const auto* known =
        std::ranges::find_if(kScopes, [&](const auto& each) { return each.first == right; });
    if (!grants && (known != kScopes.end() || right.starts_with("storage."))) grants.emplace();
    const auto path = io::percent_decoded(scope.substr(std::min(right.size() + 1, scope.size())));
    if (known == kScopes.end() || !path || !path->starts_with('/') ||
        path->find('?') != std::string::npos) {
      continue;
    }
    if (const auto target = Target::parse(base_path + *path); target && grants) {
      grants->push_back({known->second, target->path()});
    }
  }
  return grants;
}

struct TokenChecker {
  // A claim of the wrong type must not count as missing: a token without scopes may get more.
  Result<Principal> operator()(std::string_view credentials) const try {
    const std::optional<std::string_view> text = xroot::decode_token(credentials);
    if (!text) return fail(std::errc::invalid_argument, "the credentials hold no token");
    const nlohmann::json claims = unverified_claims(*text);
    const auto verifier = std::ranges::find(verifiers, claims.value("iss", ""),
                                            [](const auto& each) { return each->issuer.url; });
    if (verifier == verifiers.end()) return refuse_token("its issuer is not one of ours");
    if (const Result<> valid = (*verifier)->verify(std::string(*text)); !valid) {
      return fail(valid.error());
    }
    if (!claims.contains("aud") ||
        std::ranges::none_of(claims["aud"], [this](const auto& each) { return is_ours(each); })) {
      return refuse_token("it is not meant for this audience");
    }
    const Issuer& issuer = (*verifier)->issuer;
    return Principal{.user = claims.value("sub", ""),
                     .groups = claims.value("wlcg.groups", std::vector<std::string>()),
                     .organisation = issuer.url,
                     .realm = issuer.base_path,
                     .grants = grants_of(claims.value("scope", ""), issuer.base_path),
                     .expires = std::chrono::sys_seconds(
                         std::chrono::seconds(claims.at("exp").get<std::int64_t>()))};
  } catch (const nlohmann::json::exception&) {
    return refuse_token("its claims are malformed, or one has the wrong type");
  }

  [[nodiscard]] bool is_ours(const std::string& audience) const {
    return std::ranges::count(audiences, audience) > 0 ||
           std::ranges::count(kAnyAudience, audience) > 0;
  }

  std::vector<std::shared_ptr<Verifier>> verifiers;
  std::vector<std::string> audiences;
};

}  // namespace

Result<AuthMethod> token_method(const std::vector<Issuer>& issuers,
                                std::vector<std::string> audiences) {
  if (issuers.empty() || audiences.empty()) {
    return fail(std::errc::invalid_argument, "tokens need an issuer and an audience");
  }
  TokenChecker checker{{}, std::move(audiences)};
  for (const Issuer& issuer : issuers) {
    if (!issuer.url.starts_with("https://")) {
      return fail(std::errc::invalid_argument, "the issuer '{}' is not an https:// URL",
                  issuer.url);
    }
    if (std::ranges::count(issuers, issuer.url, &Issuer::url) > 1) {
      return fail(std::errc::invalid_argument, "the issuer '{}' is given twice", issuer.url);
    }
    const auto base = Target::parse(issuer.base_path);
    if (!issuer.base_path.starts_with('/') || !base) {
      return fail(std::errc::invalid_argument, "'{}' is not an absolute path", issuer.base_path);
    }
    checker.verifiers.push_back(std::make_shared<Verifier>(Issuer{issuer.url, base->path()}));
  }
  if (scitokens().deserialize == nullptr) {
    return fail(std::errc::not_supported, "tokens need libSciTokens.so.0, from scitokens-cpp");
  }
  return AuthMethod{.name = "ztn",
                    .authenticate = std::move(checker),
                    .parameters = fmt::format("0:{}:", xroot::kMaxTokenSize),
                    .needs_tls = true,
                    .gives_grants = true};
}

}  // namespace nrs::server
