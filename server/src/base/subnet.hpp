#pragma once

#include <array>
#include <optional>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// As a peer's address is written, if `text` is one.
std::optional<std::string> canonical_address(std::string_view text);

/// A range of IPv4 or IPv6 addresses.
class Subnet {
 public:
  /// An address, or an address and a prefix length: 10.0.0.0/8.
  static Result<Subnet> parse(std::string_view text);

  [[nodiscard]] bool contains(std::string_view address) const;
  [[nodiscard]] unsigned prefix_bits() const { return prefix_bits_; }

 private:
  std::array<unsigned char, 16> bytes_{};
  bool is_ipv6_ = false;
  unsigned prefix_bits_ = 0;
};

}  // namespace nrs::server
