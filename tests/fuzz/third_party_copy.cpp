// What a client orders in a COPY, and what the other server answers. Nothing here connects.
#include "io/src/text.hpp"
#include "server/src/http/remote_response.hpp"
#include "server/src/http/tpc_request.hpp"
#include "tests/fuzz/harness.hpp"

namespace nrs::fuzz {
namespace {

bool is_one_line(std::string_view text) {
  return text.find_first_of(std::string_view("\r\n\0", 3)) == std::string_view::npos;
}

void check_remote_url(const server::RemoteUrl& url) {
  require(is_one_line(url.text) && url.text.starts_with(url.is_encrypted ? "https://" : "http://"),
          "a remote URL is one line of HTTP");
  const auto again = server::RemoteUrl::parse(url.text);
  require(!again || again->has_origin_of(url),
          "libcurl reads a URL as the origin that was checked");
}

void read_copy_request(std::string_view input) {
  http::Request request;
  if (!request.parse(input.substr(0, http::head_size(input, 0)))) return;
  const auto order = server::TpcRequest::parse(request);
  if (!order) return;
  check_remote_url(order->remote);
  for (const std::string& line : order->transfer_headers) {
    require(is_one_line(line) && !io::lower_case(line).starts_with("host:"),
            "a TransferHeader is one field, and does not route the request");
  }
}

void read_remote_response(std::string_view input) {
  server::RemoteResponse response{.error_text = std::string(input)};
  while (!input.empty()) {
    const std::string_view line = input.substr(0, std::min(input.find('\n'), input.size() - 1) + 1);
    if (!response.add_line(line)) return;
    input.remove_prefix(line.size());
  }
  require(is_one_line(response.describe()), "the text of an error is one line");
  const auto next =
      server::RemoteUrl::parse("https://a.test/b/c?d")->follow(response.field("location"));
  if (next) check_remote_url(*next);
}

}  // namespace

Harness third_party_copy() {
  return {{"COPY /a HTTP/1.1\r\nHost: h\r\nSource: davs://b.test:1/c d?e=f\r\nCredential: none\r\n"
           "TransferHeaderAuthorization: Bearer t\r\nRequireChecksumVerification: true\r\n\r\n",
           "COPY /a HTTP/1.1\r\nHost: h\r\nDestination: http://[::1]:1/c\r\nOverwrite: F\r\n"
           "TransferHeaderX:\r\nRepr-Digest: adler=:A9oBlQ==:\r\n\r\n",
           "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 307 Go\r\nLocation: //e.test:2/../f#g\r\n\r\n"},
          [](std::string_view input) {
            read_copy_request(input);
            read_remote_response(input);
          }};
}

}  // namespace nrs::fuzz
