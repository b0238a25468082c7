#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <set>

#include "io/src/non_movable.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::server {

/// Tells whether any program on this host has opened a file since a given moment. Any thread may
/// call.
class OpenWatcher : io::NonMovable {
 public:
  /// A user may have few inotify instances, so a process shares one.
  static std::shared_ptr<OpenWatcher> shared();

  /// Nothing if the kernel has no watch to spare.
  std::optional<int> begin(int fd);
  /// Gives whether the file is sure not to have been opened since begin().
  bool end(int watch);

 private:
  void read_events();

  std::mutex mutex_;
  io::UniqueFd inotify_;
  std::set<int> unopened_;
};

}  // namespace nrs::server
