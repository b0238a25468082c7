#include "server/src/auth/issuer_keys.hpp"

#include <array>
#include <stop_token>

#include "io/src/fail.hpp"
#include "server/src/base/libcurl.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::minutes kKeyRefreshAge{10};
constexpr std::chrono::days kKeyLifetime{4};
// Any token can set off a fetch, even a forged one.
constexpr std::chrono::seconds kKeyFetchInterval{5};
// The first client waits for as long as the fetch takes. The others must not take all threads.
constexpr std::chrono::seconds kWaitForOthersFetch{2};
constexpr long kKeyFetchSeconds = 20;
constexpr std::size_t kMaxKeyDocument = 1 << 20;

std::size_t append_to_document(char* bytes, std::size_t /*one*/, std::size_t count,
                               void* document) {
  return static_cast<std::string*>(document)->append(bytes, count).size() <= kMaxKeyDocument ? count
                                                                                             : 0;
}

int is_stop_requested(void* stop, curl_off_t /*to_get*/, curl_off_t /*got*/, curl_off_t /*to_send*/,
                      curl_off_t /*sent*/) {
  return static_cast<const std::stop_token*>(stop)->stop_requested() ? 1 : 0;
}

Result<nlohmann::json> get_json(const std::string& url, const std::string& authorities,
                                const std::stop_token& stop) {
  if (!url.starts_with("https://")) {
    return fail(std::errc::invalid_argument, "'{}' is not an https:// URL", url);
  }
  const std::unique_ptr<CURL, void (*)(CURL*)> handle(curl().easy_init(), curl().easy_cleanup);
  const auto set = [&](CURLoption option, auto value) {
    curl().easy_setopt(handle.get(), option, value);
  };
  std::string document;
  std::array<char, CURL_ERROR_SIZE> error{};
  set(CURLOPT_URL, url.c_str());
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_FAILONERROR, 1L);
  set(CURLOPT_FOLLOWLOCATION, 1L);
  set(CURLOPT_MAXREDIRS, 4L);
#if CURL_AT_LEAST_VERSION(7, 85, 0)
  set(CURLOPT_REDIR_PROTOCOLS_STR, "https");
#else
  set(CURLOPT_REDIR_PROTOCOLS, long{CURLPROTO_HTTPS});
#endif
  set(CURLOPT_TIMEOUT, kKeyFetchSeconds);
  set(CURLOPT_ERRORBUFFER, error.data());
  set(CURLOPT_WRITEFUNCTION, append_to_document);
  set(CURLOPT_WRITEDATA, &document);
  set(CURLOPT_NOPROGRESS, 0L);
  set(CURLOPT_XFERINFOFUNCTION, is_stop_requested);
  set(CURLOPT_XFERINFODATA, &stop);
  curl().trust(handle.get(), authorities);
  if (const CURLcode code = curl().easy_perform(handle.get()); code != CURLE_OK) {
    const auto why = code == CURLE_HTTP_RETURNED_ERROR ? std::errc::no_such_file_or_directory
                                                       : std::errc::io_error;
    return fail(why, "{}: {}", url, error.data());
  }
  nlohmann::json parsed = nlohmann::json::parse(document, nullptr, /*allow_exceptions=*/false);
  if (!parsed.is_object()) {
    return fail(std::errc::no_such_file_or_directory, "{}: not a JSON object", url);
  }
  return parsed;
}

// OpenID puts the well-known name after the issuer's path, and RFC 8414 before it.
Result<nlohmann::json> get_metadata(const Issuer& issuer, const std::stop_token& stop) {
  const std::string url = issuer.url.substr(0, issuer.url.find_last_not_of('/') + 1);
  const std::size_t path = std::min(url.find('/', std::string_view("https://").size()), url.size());
  auto metadata = get_json(url + "/.well-known/openid-configuration", issuer.authorities, stop);
  for (const char* name : {"oauth-authorization-server", "openid-configuration"}) {
    if (!is_missing(metadata)) break;
    metadata =
        get_json(fmt::format("{}/.well-known/{}{}", url.substr(0, path), name, url.substr(path)),
                 issuer.authorities, stop);
  }
  return metadata;
}

std::chrono::sys_seconds time_of_day() {
  return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

Result<KeySet> fetch_keys(const Issuer& issuer, const std::stop_token& stop) {
  const auto keys = get_metadata(issuer, stop).and_then([&](const nlohmann::json& metadata) {
    return get_json(metadata.value("jwks_uri", ""), issuer.authorities, stop);
  });
  if (!keys) return fail(keys.error());
  if (!keys->contains("keys") || !(*keys)["keys"].is_array()) {
    return fail(std::errc::bad_message, "it lists no keys");
  }
  return KeySet{*keys, time_of_day() + kKeyRefreshAge, time_of_day() + kKeyLifetime};
}

}  // namespace

Result<> IssuerKeys::check_support() {
  if (curl().is_loaded()) return {};
  return fail(std::errc::not_supported, "tokens need libcurl.so.4");
}

Result<> IssuerKeys::verify(const Jwt& token) {
  std::unique_lock lock(mutex_);
  const auto is_current = [&] { return keys_ && time_of_day() <= keys_->expires; };
  const auto has_key = [&] { return is_current() && token.has_key_in(keys_->jwks); };
  const auto is_due = [&] { return !has_key() || time_of_day() >= keys_->next_update; };

  const bool may_fetch =
      !is_fetching_ && (!fetch_began_ || Clock::now() >= *fetch_began_ + kKeyFetchInterval);
  if (may_fetch && is_due()) {
    std::optional<KeySet> cached = load_cached_keys(issuer.url);
    if (cached && (!keys_ || cached->expires > keys_->expires)) {
      keys_ = std::make_shared<KeySet>(std::move(*cached));
    }
    if (is_due()) start_fetch();
  }
  if (is_fetching_ && !has_key()) {
    const auto is_over = [this] { return !is_fetching_; };
    if (may_fetch) {
      fetched_.wait(lock, is_over);
    } else if (!fetched_.wait_until(lock, fetch_began_.value() + kWaitForOthersFetch, is_over)) {
      return fail(std::errc::timed_out, "its issuer is slow to give its keys");
    }
  }
  if (!is_current()) {
    return fail(std::errc::io_error, "the keys of its issuer cannot be fetched: {}", last_failure_);
  }
  const std::shared_ptr<const KeySet> keys = keys_;
  lock.unlock();
  return token.verify(keys->jwks);
}

void IssuerKeys::start_fetch() {
  fetch_began_ = Clock::now();
  fetcher_ = std::jthread([this](const std::stop_token& stop) {
    Result<KeySet> keys = without_exceptions([&] { return fetch_keys(issuer, stop); });
    const Result<> kept = keys ? cache_keys(issuer.url, *keys) : fail(keys.error());
    if (!kept && !stop.stop_requested()) {
      log(Level::kWarning, "cannot {} the keys of {}: {}", keys ? "cache" : "fetch", issuer.url,
          kept.error().message);
    }
    const std::lock_guard lock(mutex_);
    last_failure_ = keys ? "" : keys.error().message;
    if (keys) keys_ = std::make_shared<KeySet>(std::move(*keys));
    is_fetching_ = false;
    fetched_.notify_all();
  });
  is_fetching_ = true;
}

}  // namespace nrs::server
