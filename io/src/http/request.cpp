#include "io/src/http/request.hpp"

#include <array>

#include <boost/beast/http/basic_parser.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::http {
namespace {

namespace beast = boost::beast;
using beast::http::field;

constexpr auto kFields = std::to_array<std::pair<field, std::string Request::*>>({
    {field::authorization, &Request::authorization},
    {field::host, &Request::host},
    {field::range, &Request::range},
    {field::if_range, &Request::if_range},
    {field::if_match, &Request::if_match},
    {field::if_none_match, &Request::if_none_match},
    {field::if_modified_since, &Request::if_modified_since},
    {field::if_unmodified_since, &Request::if_unmodified_since},
});

class HeadParser final : public beast::http::basic_parser<true> {
 public:
  explicit HeadParser(Request& request) : request_(request) {
    header_limit(kMaxHeadSize);
    body_limit(UINT64_MAX);
  }

 private:
  using Text = beast::string_view;
  using Code = beast::error_code;

  void on_request_impl(beast::http::verb /*verb*/, Text method, Text target, int version,
                       Code& /*error*/) override {
    request_.method.assign(method.data(), method.size());
    request_.target.assign(target.data(), target.size());
    request_.is_old = version < 11;
  }

  void on_field_impl(field name, Text /*spelling*/, Text value, Code& /*error*/) override {
    for (const auto& [known, member] : kFields) {
      if (known != name) continue;
      std::string& text = request_.*member;
      text.append(text.empty() ? "" : ",").append(value.data(), value.size());
    }
  }

  // No body is ever parsed.
  void on_response_impl(int /*status*/, Text /*reason*/, int /*version*/,
                        Code& /*error*/) override {}
  void on_header_impl(Code& /*error*/) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>& /*size*/, Code& /*error*/) override {
  }
  std::size_t on_body_impl(Text /*body*/, Code& /*error*/) override { return 0; }
  void on_chunk_header_impl(std::uint64_t /*size*/, Text /*extensions*/, Code& /*error*/) override {
  }
  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text /*body*/, Code& /*error*/) override {
    return 0;
  }
  void on_finish_impl(Code& /*error*/) override {}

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
  keeps_alive = parser.keep_alive();
  has_body = !parser.is_done();
  return {};
}

std::optional<std::string_view> Request::bearer_token() const {
  constexpr std::string_view kScheme = "bearer ";
  const std::string_view text = authorization;
  if (io::lower_case(text.substr(0, kScheme.size())) != kScheme) return std::nullopt;
  return io::trim(text.substr(kScheme.size()));
}

}  // namespace nrs::http
