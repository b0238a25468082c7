#pragma once

#include <list>

#include "server/src/piece_reader.hpp"

namespace nrs::server {

/// Brings the ranges that a client says it will want into the page cache, one piece at a time, and
/// only while their device has nothing else to do.
class Hints : io::Pinned {
 public:
  /// `on_change` is deferred when it has become idle().
  Hints(Context& context, const FileTable& files, io::Job& on_change)
      : context_(context), files_(files), on_change_(on_change) {}

  /// What follows the path in the payload of a read. A hint that makes no sense is ignored.
  void add(std::string_view elements);
  void abandon() { waiting_.clear(); }
  [[nodiscard]] bool idle() const { return !is_working_; }

 private:
  struct Hint {
    std::shared_ptr<OpenFile> file;
    std::uint64_t offset = 0;
    std::uint64_t end = 0;
    Time expires;
  };

  io::Detached work();

  Context& context_;
  const FileTable& files_;
  io::Job& on_change_;
  std::list<Hint> waiting_;
  bool is_working_ = false;
};

}  // namespace nrs::server
