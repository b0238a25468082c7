#pragma once

#include <cassert>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "io/src/non_movable.hpp"

namespace nrs::server {

/// Counts how many of something each client address, or each user, has. Any thread may call.
class KeyedCounter : io::NonMovable {
  using Counts = std::map<std::string, std::size_t>;

  struct Decrement {
    Counts::iterator place;
    void operator()(KeyedCounter* counter) const {
      const std::lock_guard lock(counter->mutex_);
      assert(place->second > 0);
      if (--place->second == 0) counter->counts_.erase(place);
    }
  };

 public:
  /// Counts for as long as it lives.
  struct Entry {
    std::unique_ptr<KeyedCounter, Decrement> lease;
    /// How many the key had then, with this one.
    std::size_t count = 0;
  };

  ~KeyedCounter() { assert(counts_.empty()); }

  Entry add(const std::string& key) {
    const std::lock_guard lock(mutex_);
    const auto place = counts_.try_emplace(key).first;
    return {{this, {place}}, ++place->second};
  }

  [[nodiscard]] std::size_t total() const {
    const std::lock_guard lock(mutex_);
    std::size_t sum = 0;
    for (const auto& [key, count] : counts_) sum += count;
    return sum;
  }

 private:
  mutable std::mutex mutex_;
  Counts counts_;
};

}  // namespace nrs::server
