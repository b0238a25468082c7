#pragma once

#include <functional>
#include <future>
#include <memory>
#include <thread>

#include "server/src/session.hpp"

namespace nrs::server {

/// A thread, its loop, and the connections that live on it. Any thread may call.
class Worker : io::Pinned {
 public:
  /// `on_connection_ended` runs on the worker's thread, once for each adopt().
  Worker(Shared& shared, io::Loop& loop, std::uint16_t number, const Edition& edition,
         std::function<void()> on_connection_ended);
  /// All connections must have ended.
  ~Worker();

  void adopt(io::UniqueFd socket);
  void adopt(Binding binding);
  void end_session(const xroot::SessionId& id);
  void reconfigure(const Edition& edition);
  void announce(std::string_view state);
  std::future<LoopReport> report(bool with_clients);
  /// Drains every connection that was adopted before.
  void drain();

 private:
  Guest::OnEnded ending();
  [[nodiscard]] std::map<std::string, Traffic> traffic_by_name() const;

  Context context_;
  std::function<void()> on_connection_ended_;
  io::List<Guest> guests_;  // owned
  std::jthread thread_;
};

}  // namespace nrs::server
