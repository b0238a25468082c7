#include "server/src/http/http_translation.hpp"

#include "io/src/text.hpp"
#include "server/src/base/errors.hpp"

namespace nrs::server {

std::optional<Method> method_of(const http::Request& request) {
  static const std::vector<std::string_view> names = io::split(kAllowedMethods, ", ");
  const auto found = std::ranges::find(names, request.method);
  if (found == names.end()) return std::nullopt;
  return static_cast<Method>(found - names.begin());
}

int status_for(std::errc code) {
  switch (static_cast<int>(code)) {
    case static_cast<int>(kWrongChecksum):
    case EINVAL: return 400;
    case static_cast<int>(kAuthFailed): return 401;
    case static_cast<int>(kTlsRequired):
    case EACCES:
    case EPERM:
    case EROFS:
    case EISDIR:
    case ENOTBLK: return 403;
    case ENOENT:
    case ENOTDIR: return 404;
    case EEXIST:
    case ENOTEMPTY:
    case ECANCELED: return 409;
    case EFBIG: return 413;
    case ENAMETOOLONG: return 414;
    case static_cast<int>(kOverLimit): return 429;
    case ENOTSUP: return 501;
    case EXDEV: return 502;
    case EMFILE:
    case ENFILE:
    case ETXTBSY:
    case static_cast<int>(kRetryLater): return 503;
    case ENOSPC:
    case EDQUOT: return 507;
    default: return 500;
  }
}

// The path is decoded after the query is cut off, so an escaped '?' stays in the name.
Result<RequestTarget> target_of(std::string_view text) {
  text = http::without_authority(text);
  const std::string_view path = io::without_query(text);
  const std::optional<std::string> decoded = io::percent_decoded(path);
  if (!decoded || !decoded->starts_with('/')) {
    return fail(std::errc::invalid_argument, "the path is malformed");
  }
  return RequestTarget::of(*decoded, text.substr(path.size()));
}

http::Validators validators_of(const FileStat& stat) {
  const std::chrono::seconds modified(
      std::clamp<std::int64_t>(stat.modified, INT32_MIN, UINT32_MAX));
  return {stat.size, modified + stat.modified_fraction};
}

bool is_at(std::string_view url, std::string_view authority, bool is_encrypted) {
  const std::size_t scheme_end = url.find("://");
  if (url.starts_with('/') || scheme_end == std::string_view::npos) return true;
  const auto with_port = [](std::string_view host, bool uses_tls) {
    const bool has_port = !host.ends_with(']') && host.find(':') != std::string_view::npos;
    const char* usual = uses_tls ? ":443" : ":80";
    return io::lower_case(host) + (has_port ? "" : usual);
  };
  const std::string_view rest = url.substr(scheme_end + 3);
  return with_port(rest.substr(0, rest.find('/')),
                   io::lower_case(url.substr(0, scheme_end)).ends_with('s')) ==
         with_port(authority, is_encrypted);
}

bool has_transfer_fields(const http::Request& request) {
  return std::ranges::any_of(request.fields(), [](const http::Field& each) {
    const std::string name = io::lower_case(each.name);
    return name == "source" || name == "credential" || name.starts_with("transferheader");
  });
}

Result<RequestTarget> destination_of(const http::Request& request) {
  const std::optional<std::string> url = request.field("Destination");
  if (!url) return fail(std::errc::invalid_argument, "the request has no Destination");
  return target_of(*url);
}

bool lists_entries(const http::Request& request) {
  return request.method == "PROPFIND" && request.field("Depth") != "0";
}

void refuse_taken_name(HttpExchange& exchange, const Error& why) {
  exchange.send(
      http::ResponseHead(405).add("Allow", "GET, HEAD, OPTIONS, DELETE, MOVE, COPY, PROPFIND"),
      "text/plain; charset=utf-8", io::printable(why.message) + '\n');
}

void refuse_infinite_depth(HttpExchange& exchange) {
  exchange.send(http::ResponseHead(403), "application/xml; charset=utf-8",
                "<?xml version=\"1.0\"?>\n<!-- The Depth must be 0 or 1. -->\n"
                "<D:error xmlns:D=\"DAV:\"><D:propfind-finite-depth/></D:error>\n");
}

}  // namespace nrs::server
