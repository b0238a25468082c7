#include "server/src/base/network_guard.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <cstring>

#include "io/src/fail.hpp"

namespace nrs::server {
namespace {

constexpr auto kNonPublicNetworks = std::to_array<std::string_view>({
    "0.0.0.0/8",        // unspecified, which Linux takes for this host
    "10.0.0.0/8",       // private
    "100.64.0.0/10",    // shared
    "127.0.0.0/8",      // loopback
    "169.254.0.0/16",   // link-local
    "172.16.0.0/12",    // private
    "192.0.0.0/24",     // protocol assignments
    "192.0.2.0/24",     // documentation
    "192.88.99.0/24",   // 6to4 relays
    "192.168.0.0/16",   // private
    "198.18.0.0/15",    // benchmarks
    "198.51.100.0/24",  // documentation
    "203.0.113.0/24",   // documentation
    "224.0.0.0/4",      // multicast
    "240.0.0.0/4",      // reserved, and broadcast
    "::/3",             // loopback, unspecified, and wrappers of IPv4 addresses
    "4000::/2",         // reserved
    "8000::/1",         // unique local, link-local, multicast and reserved
    "2001::/23",        // protocol assignments, with Teredo
    "2001:db8::/32",    // documentation
    "2002::/16",        // 6to4
    "3fff::/20",        // documentation
});

// Empty for another family.
std::string effective_address(const io::Address& address) {
  constexpr std::array<unsigned char, 12> kMapped{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};
  constexpr std::array<unsigned char, 12> kNat64{0, 0x64, 0xff, 0x9b};
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (address.storage.ss_family == AF_INET) {
    sockaddr_in ipv4{};
    std::memcpy(&ipv4, &address.storage, sizeof ipv4);
    inet_ntop(AF_INET, &ipv4.sin_addr, text.data(), text.size());
  } else if (address.storage.ss_family == AF_INET6) {
    sockaddr_in6 ipv6{};
    std::memcpy(&ipv6, &address.storage, sizeof ipv6);
    const unsigned char* bytes = ipv6.sin6_addr.s6_addr;
    const bool wraps = std::equal(kMapped.begin(), kMapped.end(), bytes) ||
                       std::equal(kNat64.begin(), kNat64.end(), bytes);
    inet_ntop(wraps ? AF_INET : AF_INET6, wraps ? bytes + kMapped.size() : bytes, text.data(),
              text.size());
  }
  return text.data();
}

}  // namespace

Result<NetworkGuard> NetworkGuard::create(const std::vector<std::string>& allowed,
                                          const std::vector<std::string>& denied) {
  NetworkGuard guard;
  for (const std::string_view text : kNonPublicNetworks) {
    guard.entries_.push_back({Subnet::parse(text).value(), false});
  }
  for (const bool is_allowed : {true, false}) {
    for (const std::string& text : is_allowed ? allowed : denied) {
      const Result<Subnet> network = Subnet::parse(text);
      if (!network) return fail(network.error());
      guard.entries_.push_back({*network, is_allowed});
    }
  }
  return guard;
}

bool NetworkGuard::allows(const io::Address& address) const {
  const std::string text = effective_address(address);
  bool is_allowed = !text.empty();
  unsigned longest = 0;
  for (const Entry& entry : entries_) {
    if (entry.network.prefix_bits() < longest || !entry.network.contains(text)) continue;
    longest = entry.network.prefix_bits();
    is_allowed = entry.is_allowed;
  }
  return is_allowed;
}

}  // namespace nrs::server
