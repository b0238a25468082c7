#include "server/src/base/subnet.hpp"

#include <arpa/inet.h>

#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"

namespace nrs::server {

std::optional<std::string> canonical_address(std::string_view text) {
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  const io::Endpoint endpoint = io::without_ipv6_wrapping({std::string(text)});
  if (!io::is_numeric(endpoint)) return std::nullopt;
  const auto addresses = io::resolve(endpoint);
  return addresses ? std::optional(io::to_endpoint(addresses->front()).host) : std::nullopt;
}

Result<Subnet> Subnet::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const std::string address(text.substr(0, slash));
  Subnet network;
  network.is_ipv6_ = address.find(':') != std::string::npos;
  const unsigned all_bits = network.is_ipv6_ ? 128 : 32;
  const auto bits = slash == std::string_view::npos
                        ? all_bits
                        : io::parse_number<unsigned>(text.substr(slash + 1));
  const int family = network.is_ipv6_ ? AF_INET6 : AF_INET;
  if (inet_pton(family, address.c_str(), network.bytes_.data()) != 1 || !bits || *bits > all_bits) {
    return fail(std::errc::invalid_argument, "'{}' is not an address or a network like 10.0.0.0/8",
                text);
  }
  network.prefix_bits_ = *bits;
  return network;
}

bool Subnet::contains(std::string_view address) const {
  // A link-local address ends in the name of its interface.
  const auto other = parse(address.substr(0, address.find('%')));
  if (!other || other->is_ipv6_ != is_ipv6_) return false;
  for (unsigned bit = 0; bit < prefix_bits_; ++bit) {
    if (((bytes_[bit / 8] ^ other->bytes_[bit / 8]) & (0x80U >> (bit % 8))) != 0) return false;
  }
  return true;
}

}  // namespace nrs::server
