#include "server/src/storage/owner_names.hpp"

#include <grp.h>
#include <pwd.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <mutex>

namespace nrs::server {
namespace {

template <class Record, auto kLookUp, auto kName>
std::string look_up_name(unsigned id) {
  // A group's record lists its members, so it can be long.
  std::string strings(1 << 20, '\0');
  Record record{};
  Record* found = nullptr;
  kLookUp(id, &record, strings.data(), strings.size(), &found);
  std::string name = found != nullptr ? found->*kName : "";
  std::ranges::replace_if(name, [](unsigned char c) { return c <= ' '; }, '_');
  return name.empty() ? std::to_string(id) : name;
}

/// A listing asks for every entry, and the system may have to ask a directory server.
class NameCache {
 public:
  explicit NameCache(std::string (*look_up)(unsigned)) : look_up_(look_up) {}

  std::string name_of(unsigned id) {
    std::unique_lock lock(mutex_);
    const auto now = std::chrono::steady_clock::now();
    if (now >= expires_ || names_.size() >= kMaxNames) {
      names_.clear();
      expires_ = now + std::chrono::minutes(5);
    }
    if (const auto known = names_.find(id); known != names_.end()) return known->second;
    lock.unlock();
    std::string name = look_up_(id);
    lock.lock();
    return names_[id] = std::move(name);
  }

  bool knows(unsigned id) {
    const std::lock_guard lock(mutex_);
    return std::chrono::steady_clock::now() + std::chrono::seconds(1) < expires_ &&
           names_.size() < kMaxNames / 2 && names_.contains(id);
  }

 private:
  static constexpr std::size_t kMaxNames = 65'536;

  std::string (*look_up_)(unsigned);
  std::mutex mutex_;
  std::map<unsigned, std::string> names_;
  std::chrono::steady_clock::time_point expires_;
};

NameCache& user_names() {
  static NameCache users(look_up_name<passwd, getpwuid_r, &passwd::pw_name>);
  return users;
}

NameCache& group_names() {
  static NameCache groups(look_up_name<group, getgrgid_r, &group::gr_name>);
  return groups;
}

}  // namespace

std::string user_name(uid_t id) { return user_names().name_of(id); }
std::string group_name(gid_t id) { return group_names().name_of(id); }

bool knows_names(uid_t user, gid_t group) {
  return user_names().knows(user) && group_names().knows(group);
}

}  // namespace nrs::server
