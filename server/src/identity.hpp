#pragma once

#include <array>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// Who is at the other end of a connection. The two fields are set once, at login.
class Identity {
 public:
  std::string user;
  std::string address;

  /// The user's groups on this system. The first call may block; any thread may call.
  [[nodiscard]] const std::vector<std::string>& groups() const;

 private:
  mutable std::once_flag looked_up_;
  mutable std::vector<std::string> groups_;
};

/// A range of IPv4 or IPv6 addresses.
class Network {
 public:
  /// An address, or an address and a prefix length: 10.0.0.0/8.
  static Result<Network> parse(std::string_view text);

  [[nodiscard]] bool contains(std::string_view address) const;

 private:
  std::array<unsigned char, 16> bytes_{};
  bool is_ipv6_ = false;
  unsigned prefix_bits_ = 0;
};

}  // namespace nrs::server
