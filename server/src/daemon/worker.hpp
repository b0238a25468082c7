#pragma once

#include <future>

#include "server/src/daemon/server_state.hpp"
#include "server/src/disk/server_report.hpp"
#include "server/src/xroot/xroot_file_frontend.hpp"

namespace nrs::server {

/// A thread of a file server: its loop, the services on that, and their connections. Any thread may
/// call.
class Worker : io::NonMovable {
 public:
  /// It is one of so many `workers`.
  Worker(ServerState& server, io::Loop& loop, std::size_t workers, const ConfigSnapshot& config);
  /// All connections must have ended.
  ~Worker() { loop_.stop(); }

  void adopt(io::UniqueFd socket, ConnectionSlot slot);
  void reconfigure(const ConfigSnapshot& config);
  /// See MemberAgent::OnState.
  void announce(std::string_view state);
  std::future<LoopReport> report(bool with_clients);
  /// Drains every connection that was adopted before.
  void drain();

 private:
  io::Loop& loop_;
  LoopQos qos_;
  IoResources io_;
  FileService files_;
  AdmissionControl admission_;
  ConnectionSet connections_;
  XrootFileFrontend xroot_;
  std::jthread thread_;
};

}  // namespace nrs::server
