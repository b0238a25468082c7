#include "server/src/http/remote_url.hpp"

#include <algorithm>
#include <memory>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/libcurl.hpp"

namespace nrs::server {
namespace {

std::string url_part(CURLU* url, CURLUPart which, unsigned flags = 0) {
  char* part = nullptr;
  if (curl().url_get(url, which, &part, flags) != CURLUE_OK) return {};
  const std::unique_ptr<char, void (*)(void*)> owner(part, curl().free);
  return part;
}

// Some clients and redirectors leave spaces and UTF-8 in a path as they are.
Result<std::string> escaped_url(std::string_view text) {
  std::string escaped;
  for (const char each : text) {
    const auto byte = static_cast<unsigned char>(each);
    if (byte < ' ' || byte == 0x7f) return fail_invalid("the URL has a control character");
    escaped += byte == ' ' || byte > 0x7f ? fmt::format("%{:02X}", byte) : std::string(1, each);
  }
  return escaped;
}

// No message quotes the URL, which may hold a credential.
Result<RemoteUrl> resolve_url(const std::string& base, std::string_view reference) {
  const Result<std::string> escaped = escaped_url(reference);
  if (!escaped) return fail(escaped.error());
  const std::unique_ptr<CURLU, void (*)(CURLU*)> url(curl().url(), curl().url_cleanup);
  const auto set = [&](const std::string& text) {
    return curl().url_set(url.get(), CURLUPART_URL, text.c_str(),
                          CURLU_DISALLOW_USER | CURLU_NON_SUPPORT_SCHEME);
  };
  if (!base.empty()) set(base);
  const CURLUcode code = escaped->empty() ? CURLUE_MALFORMED_INPUT : set(*escaped);
  if (code == CURLUE_USER_NOT_ALLOWED) return fail_invalid("the URL must not name a user");
  if (code != CURLUE_OK) return fail_invalid("the URL is malformed");

  const std::string scheme = io::lower_case(url_part(url.get(), CURLUPART_SCHEME));
  if (scheme != "http" && scheme != "https") {
    return fail_invalid("the URL must begin with https:// or http://");
  }
  const auto server =
      io::Endpoint::parse(fmt::format("{}:{}", io::lower_case(url_part(url.get(), CURLUPART_HOST)),
                                      url_part(url.get(), CURLUPART_PORT, CURLU_DEFAULT_PORT)),
                          0);
  if (!server || server->host.find('%') != std::string::npos) {
    return fail_invalid("the URL's host is malformed");
  }
  return RemoteUrl{url_part(url.get(), CURLUPART_URL), *server, scheme == "https"};
}

}  // namespace

Result<RemoteUrl> RemoteUrl::parse(std::string_view text) {
  const bool is_dav = text.starts_with("dav://") || text.starts_with("davs://");
  return resolve_url({}, is_dav ? fmt::format("http{}", text.substr(3)) : std::string(text));
}

Result<RemoteUrl> RemoteUrl::follow(std::string_view location) const {
  return resolve_url(text, location);
}

}  // namespace nrs::server
