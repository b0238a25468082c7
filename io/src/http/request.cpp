#include "io/src/http/request.hpp"

#include <array>

#include "io/src/fail.hpp"
#include "io/src/http/parser.hpp"
#include "io/src/text.hpp"

namespace nrs::http {
namespace {

namespace beast = boost::beast;
using FieldName = beast::http::field;

constexpr auto kFields = std::to_array<std::pair<FieldName, std::string Request::*>>({
    {FieldName::authorization, &Request::authorization},
    {FieldName::host, &Request::host},
    {FieldName::range, &Request::range},
    {FieldName::if_range, &Request::if_range},
    {FieldName::if_match, &Request::if_match},
    {FieldName::if_none_match, &Request::if_none_match},
    {FieldName::if_modified_since, &Request::if_modified_since},
    {FieldName::if_unmodified_since, &Request::if_unmodified_since},
});

class HeadParser final : public RequestParser {
 public:
  explicit HeadParser(Request& request) : request_(request) {
    header_limit(kMaxHeadSize);
    body_limit(UINT64_MAX);
  }

 private:
  void on_request_impl(beast::http::verb /*verb*/, Text method, Text target, int version,
                       Code& /*error*/) override {
    request_.method.assign(method.data(), method.size());
    request_.target.assign(target.data(), target.size());
    request_.is_old = version < 11;
  }

  void on_field_impl(FieldName name, Text spelling, Text value, Code& /*error*/) override {
    for (const auto& [known, member] : kFields) {
      if (known != name) continue;
      std::string& text = request_.*member;
      text.append(text.empty() ? "" : ",").append(value.data(), value.size());
      return;
    }
    request_.other_fields.append(spelling.data(), spelling.size()).append(":");
    request_.other_fields.append(value.data(), value.size()).append("\n");
  }

  Request& request_;
};

}  // namespace

// Bare newlines end it too, so that such a request is refused and not waited for.
std::size_t head_size(std::string_view bytes, std::size_t searched) {
  for (std::size_t at = bytes.find('\n', searched - std::min<std::size_t>(searched, 2));
       at != std::string_view::npos; at = bytes.find('\n', at + 1)) {
    const std::string_view rest = bytes.substr(at + 1);
    if (rest.starts_with("\r\n")) return at + 3;
    if (rest.starts_with('\n')) return at + 2;
  }
  return 0;
}

Result<> Request::parse(std::string_view head) {
  for (const auto& [name, member] : kFields) (this->*member).clear();
  other_fields.clear();
  HeadParser parser(*this);
  beast::error_code error;
  parser.put(boost::asio::const_buffer(head.data(), head.size()), error);
  if (error == beast::http::error::need_more) {
    return fail(std::errc::invalid_argument, "the request is malformed: lines end in CR LF");
  }
  if (error) {
    return fail(std::errc::invalid_argument, "the request is malformed: {}", error.message());
  }
  // Repeated fields have been joined with commas.
  if ((host.empty() && !is_old) || host.find(',') != std::string::npos) {
    return fail(std::errc::invalid_argument, "the request needs one Host field");
  }
  // A proxy in front might find the end of such a body elsewhere.
  if (const auto coding = field("Transfer-Encoding");
      coding && (is_old || io::lower_case(*coding) != "chunked")) {
    return fail(std::errc::invalid_argument, "the only transfer coding is chunked, in HTTP/1.1");
  }
  body_size = parser.chunked() ? std::nullopt : std::optional(parser.content_length().value_or(0));
  keeps_alive = parser.keep_alive();
  has_body = !parser.is_done();
  return {};
}

std::vector<Field> Request::fields() const {
  std::vector<Field> all;
  for (const std::string_view line : io::split(other_fields, "\n")) {
    const std::size_t colon = line.find(':');
    all.push_back({line.substr(0, colon), line.substr(colon + 1)});
  }
  return all;
}

// Every GET asks for several, so it allocates only for one that is there.
std::optional<std::string> Request::field(std::string_view name) const {
  std::optional<std::string> joined;
  for (std::string_view rest = other_fields; !rest.empty();) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(line.size() + 1);
    if (line.find(':') != name.size() ||
        !beast::iequals({line.data(), name.size()}, {name.data(), name.size()})) {
      continue;
    }
    (joined ? joined->append(",") : joined.emplace()).append(line.substr(name.size() + 1));
  }
  return joined;
}

std::optional<std::string_view> Request::bearer_token() const {
  constexpr std::string_view kScheme = "bearer ";
  const std::string_view text = authorization;
  if (io::lower_case(text.substr(0, kScheme.size())) != kScheme) return std::nullopt;
  return io::trim(text.substr(kScheme.size()));
}

}  // namespace nrs::http
