#include "server/src/storage/open_watcher.hpp"

#include <sys/inotify.h>
#include <unistd.h>

#include "io/src/file.hpp"

namespace nrs::server {

std::shared_ptr<OpenWatcher> OpenWatcher::shared() {
  static const std::shared_ptr<OpenWatcher> watcher = [] {
    auto made = std::make_shared<OpenWatcher>();
    made->inotify_ = io::UniqueFd(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
    return made;
  }();
  return watcher;
}

// A watch causes two events at most, and each call takes all there are, so few are ever queued.
std::optional<int> OpenWatcher::begin(int fd) {
  const std::lock_guard lock(mutex_);
  read_events();
  const int watch = inotify_add_watch(inotify_.get(), io::path_of_descriptor(fd).c_str(),
                                      IN_OPEN | IN_ONESHOT | IN_MASK_CREATE);
  if (watch < 0) return std::nullopt;
  unopened_.insert(watch);
  return watch;
}

bool OpenWatcher::end(int watch) {
  const std::lock_guard lock(mutex_);
  inotify_rm_watch(inotify_.get(), watch);
  read_events();
  return unopened_.erase(watch) > 0;
}

// Events of a watch on a file carry no name, so they are all of one size.
void OpenWatcher::read_events() {
  inotify_event event{};
  while (read(inotify_.get(), &event, sizeof event) == sizeof event) {
    if ((event.mask & IN_Q_OVERFLOW) != 0) unopened_.clear();
    if ((event.mask & IN_OPEN) != 0) unopened_.erase(event.wd);
  }
}

}  // namespace nrs::server
