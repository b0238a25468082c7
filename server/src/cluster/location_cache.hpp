#pragma once

#include <list>
#include <string>
#include <string_view>
#include <unordered_map>

#include <nrs/request.hpp>

#include "io/src/non_movable.hpp"
#include "server/src/cluster/slots.hpp"

namespace nrs::server {

/// What is known of where one path is. Only a member that has a file answers the question.
struct PathLocations {
  Slots asked = 0;
  Slots holders = 0;
  /// The holders that have answered since all were last asked.
  Slots confirmed = 0;
  /// The holders that are supervisors with no copy ready.
  Slots pending = 0;
  Time all_asked_at;
  Time any_asked_at;
  /// Until then, a former holder that has left the pool is expected back with the file.
  Time holder_due_back{};
  /// The last change of members that this takes account of.
  std::uint64_t version = 0;

  void add(Slot slot, bool is_pending = false) {
    pending = is_pending ? pending | only(slot) : pending & ~only(slot);
    holders |= only(slot);
    confirmed |= only(slot);
    holder_due_back = {};
  }
  void drop(Slots slots) {
    holders &= ~slots;
    confirmed &= ~slots;
  }
};

/// Where the paths are that clients have asked for. When it is full, the path that was wanted
/// longest ago goes.
class LocationCache : io::NonMovable {
 public:
  static constexpr std::size_t kDefaultBytes = 256 << 20;

  explicit LocationCache(std::size_t max_bytes) : max_bytes_(max_bytes) {}

  /// Adds the path if it is new. The result holds until the next call.
  PathLocations& use(const std::string& path) {
    if (const auto found = by_path_.find(path); found != by_path_.end()) {
      by_use_.splice(by_use_.begin(), by_use_, found->second);
      return found->second->second;
    }
    bytes_ += path.size() + kBytesForEach;
    while (bytes_ > max_bytes_ && !by_use_.empty()) {
      bytes_ -= by_use_.back().first.size() + kBytesForEach;
      by_path_.erase(by_use_.back().first);
      by_use_.pop_back();
    }
    by_use_.emplace_front(path, PathLocations());
    by_path_[by_use_.front().first] = by_use_.begin();
    return by_use_.front().second;
  }

  PathLocations* find(const std::string& path) {
    const auto found = by_path_.find(path);
    return found == by_path_.end() ? nullptr : &found->second->second;
  }

 private:
  static constexpr std::size_t kBytesForEach = 200;
  using Entries = std::list<std::pair<const std::string, PathLocations>>;

  std::size_t max_bytes_;
  std::size_t bytes_ = 0;
  Entries by_use_;  // the latest first
  std::unordered_map<std::string_view, Entries::iterator> by_path_;
};

}  // namespace nrs::server
