#pragma once

#include <list>

#include "io/src/task.hpp"
#include "server/src/disk/io_resources.hpp"

namespace nrs::server {

/// Brings the ranges that a client says it will want into the page cache, one chunk at a time, and
/// only while their device has nothing else to do.
class Prefetcher : io::NonMovable {
 public:
  /// `on_change` is deferred when it has become idle().
  Prefetcher(IoResources& resources, io::DeferredCall& on_change)
      : io_(resources), on_change_(on_change) {}

  /// It is ignored if kMaxHints are waiting.
  void add(std::shared_ptr<ScheduledFile> file, ByteRange range);
  void abandon() { waiting_.clear(); }
  [[nodiscard]] bool idle() const { return !is_working_; }

 private:
  struct Hint {
    std::shared_ptr<ScheduledFile> file;
    std::uint64_t offset = 0;
    std::uint64_t end = 0;
    Time expires;
  };

  io::Detached work();

  IoResources& io_;

  io::DeferredCall& on_change_;
  std::list<Hint> waiting_;
  bool is_working_ = false;
  io::DeferredCall start_{[this] { work(); }};
};

}  // namespace nrs::server
