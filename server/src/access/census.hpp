#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "io/src/pinned.hpp"

namespace nrs::server {

/// Counts how many of something each client address, or each user, has. Any thread may call.
class Census : io::Pinned {
  using Counts = std::map<std::string, std::size_t>;

  struct Leave {
    Counts::iterator place;
    void operator()(Census* census) const {
      const std::lock_guard lock(census->mutex_);
      if (--place->second == 0) census->counts_.erase(place);
    }
  };

 public:
  /// Counts for as long as it lives.
  struct Entry {
    std::unique_ptr<Census, Leave> lease;
    /// How many the address had then, with this one.
    std::size_t count = 0;
  };

  Entry enter(const std::string& address) {
    const std::lock_guard lock(mutex_);
    const auto place = counts_.try_emplace(address).first;
    return {{this, {place}}, ++place->second};
  }

  [[nodiscard]] std::size_t total() const {
    const std::lock_guard lock(mutex_);
    std::size_t sum = 0;
    for (const auto& [address, count] : counts_) sum += count;
    return sum;
  }

 private:
  mutable std::mutex mutex_;
  Counts counts_;
};

}  // namespace nrs::server
