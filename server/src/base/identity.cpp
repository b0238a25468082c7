#include "server/src/base/identity.hpp"

#include <grp.h>
#include <netdb.h>
#include <pwd.h>

#include <algorithm>

#include "io/src/socket.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

// A group's record lists its members, so it can be long.
constexpr std::size_t kMaxRecordSize = 1 << 20;
constexpr int kMaxGroups = 1024;

// Whoever has an address can give it any name, so the name's owner must agree.
std::string confirmed_name(const std::string& address) {
  if (address.empty()) return "";
  std::array<char, NI_MAXHOST> name{};

  const auto own = io::resolve({address});
  if (!own ||
      getnameinfo(own->front().get(), own->front().size, name.data(), name.size(), nullptr, 0,
                  NI_NAMEREQD) != 0 ||
      io::is_numeric({name.data()})) {
    return "";
  }
  const auto is_own = [&](const io::Address& each) {
    return io::to_endpoint(each).host == address;
  };
  const auto found = io::resolve({name.data()});
  return found && std::ranges::any_of(*found, is_own) ? io::lower_case(name.data()) : "";
}

}  // namespace

std::vector<std::string> system_groups(const std::string& user) {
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

// A login has room for eight bytes of a name, and clients cut longer ones.
bool Identity::is_user(std::string_view name) const {
  return principal ? name == principal->user : name.substr(0, 8) == login_name;
}

const std::vector<std::string>& Identity::groups() const {
  if (principal) return principal->groups;
  std::call_once(knows_groups_, [this] { groups_ = system_groups(login_name); });
  return groups_;
}

const std::string& Identity::host_name() const {
  std::call_once(knows_host_name_, [this] { host_name_ = confirmed_name(address); });
  has_host_name_ = true;
  return host_name_;
}

}  // namespace nrs::server
