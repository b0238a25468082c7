#pragma once

#include <list>
#include <map>
#include <mutex>
#include <set>

#include "io/src/xroot/login.hpp"
#include "server/src/storage/editor.hpp"

namespace nrs::server {

/// A file that was open for writing when its connection ended.
struct InterruptedWrite {
  FileId file;
  std::optional<Error> lost_write;
};
/// By path.
using InterruptedWrites = std::map<std::string, InterruptedWrite>;

/// The sessions of all loops, for a client that reconnects and names its earlier one. Any thread
/// may call.
class SessionTable {
 public:
  /// Past this many files, those of the sessions that ended first are forgotten.
  static constexpr std::size_t kMaxInterrupted = 16'384;

  void add(const xroot::SessionId& id);
  /// Once nothing of the session can change a file any more.
  void remove(const xroot::SessionId& id, InterruptedWrites interrupted);

  [[nodiscard]] bool is_live(const xroot::SessionId& id) const;
  InterruptedWrites take_interrupted(const xroot::SessionId& id);

 private:
  mutable std::mutex mutex_;
  std::set<xroot::SessionId> live_;
  std::list<std::pair<xroot::SessionId, InterruptedWrites>> ended_;  // the oldest first
  std::size_t interrupted_count_ = 0;
};

}  // namespace nrs::server
