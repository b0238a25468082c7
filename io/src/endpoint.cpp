#include "io/src/endpoint.hpp"

#include <algorithm>
#include <cctype>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::io {
namespace {

constexpr std::size_t kMaxHostSize = 255;

bool is_host(std::string_view text) {
  return !text.empty() && text.size() <= kMaxHostSize && std::ranges::all_of(text, [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 ||
           std::string_view(".-_:%").find(c) != std::string_view::npos;
  });
}

}  // namespace

Result<Endpoint> Endpoint::parse(std::string_view text, std::uint16_t default_port) {
  const auto refuse = [&](std::string_view why) {
    return fail(std::errc::invalid_argument, "'{}' is not HOST:PORT: {}", text, why);
  };
  std::string_view host = text.substr(0, text.find(':'));
  std::string_view rest = text.substr(host.size());
  if (text.starts_with('[')) {
    const std::size_t bracket = text.find(']');
    if (bracket == std::string_view::npos) return refuse("the ']' is missing");
    host = text.substr(1, bracket - 1);
    rest = text.substr(bracket + 1);
  } else if (std::ranges::count(text, ':') > 1) {
    return refuse("an IPv6 address needs [brackets]");
  }
  if (!is_host(host)) return refuse("the host must be a name or an address");
  if (rest.empty()) return Endpoint{std::string(host), default_port};
  const auto port = parse_number<std::uint16_t>(rest.substr(1));
  if (rest[0] != ':' || !port) return refuse("the port must be a number up to 65535");
  return Endpoint{std::string(host), *port};
}

std::string Endpoint::host_in_url() const {
  return host.find(':') != std::string::npos ? fmt::format("[{}]", host) : host;
}

std::string Endpoint::to_string() const { return fmt::format("{}:{}", host_in_url(), port); }

bool is_host_name(std::string_view text) {
  return !text.empty() && text.size() <= kMaxHostSize &&
         std::ranges::all_of(
             text, [](unsigned char c) { return std::isalnum(c) != 0 || c == '.' || c == '-'; });
}

Endpoint without_ipv6_wrapping(Endpoint endpoint) {
  std::string& host = endpoint.host;
  if (host.starts_with("::") && host.find('.') != std::string::npos) {
    host.erase(0, host.rfind(':') + 1);
  }
  return endpoint;
}

}  // namespace nrs::io
