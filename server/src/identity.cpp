#include "server/src/identity.hpp"

#include <arpa/inet.h>
#include <grp.h>
#include <pwd.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

// A group's record lists its members, so it can be long.
constexpr std::size_t kMaxRecordSize = 1 << 20;
constexpr int kMaxGroups = 1024;

std::vector<std::string> look_up_groups(const std::string& user) {
  std::string record(kMaxRecordSize, '\0');
  passwd account{};
  passwd* known = nullptr;
  getpwnam_r(user.c_str(), &account, record.data(), record.size(), &known);
  if (known == nullptr) return {};

  std::vector<gid_t> ids(kMaxGroups);
  int count = kMaxGroups;
  getgrouplist(user.c_str(), account.pw_gid, ids.data(), &count);
  ids.resize(static_cast<std::size_t>(std::min(count, kMaxGroups)));

  std::vector<std::string> names;
  for (const gid_t id : ids) {
    group entry{};
    group* found = nullptr;
    getgrgid_r(id, &entry, record.data(), record.size(), &found);
    if (found != nullptr) names.emplace_back(found->gr_name);
  }
  return names;
}

}  // namespace

const std::vector<std::string>& Identity::groups() const {
  std::call_once(looked_up_, [this] { groups_ = look_up_groups(user); });
  return groups_;
}

Result<Network> Network::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const std::string address(text.substr(0, slash));
  Network network;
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

bool Network::contains(std::string_view address) const {
  // A link-local address ends in the name of its interface.
  const auto other = parse(address.substr(0, address.find('%')));
  if (!other || other->is_ipv6_ != is_ipv6_) return false;
  for (unsigned bit = 0; bit < prefix_bits_; ++bit) {
    if (((bytes_[bit / 8] ^ other->bytes_[bit / 8]) & (0x80U >> (bit % 8))) != 0) return false;
  }
  return true;
}

}  // namespace nrs::server
