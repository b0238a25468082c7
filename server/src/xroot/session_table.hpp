#pragma once

#include <list>
#include <map>
#include <mutex>

#include "io/src/xroot/login.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// A file that was open for writing when its connection ended.
struct InterruptedWrite {
  FileId file;
  std::optional<Error> lost_write;
};
/// By path.
using InterruptedWrites = std::map<std::string, InterruptedWrite>;

class XrootFileFrontend;

/// The sessions of all loops, for a client that binds a further connection to its session, or
/// reconnects and names its earlier one. Any thread may call.
class SessionTable {
 public:
  /// Past this many files, those of the sessions that ended first are forgotten.
  static constexpr std::size_t kMaxInterrupted = 16'384;

  void add(const xroot::SessionId& id, XrootFileFrontend& home);
  /// Once nothing of the session can change a file any more.
  void remove(const xroot::SessionId& id, InterruptedWrites interrupted);

  /// Null unless the session is live.
  [[nodiscard]] XrootFileFrontend* home_of(const xroot::SessionId& id) const;
  InterruptedWrites take_interrupted(const xroot::SessionId& id);

 private:
  mutable std::mutex mutex_;
  std::map<xroot::SessionId, XrootFileFrontend*> live_;
  std::list<std::pair<xroot::SessionId, InterruptedWrites>> ended_;  // the oldest first
  std::size_t interrupted_count_ = 0;
};

}  // namespace nrs::server
