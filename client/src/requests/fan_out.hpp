#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "client/src/connection/connection_pool.hpp"

namespace nrs::client {

/// Collects the replies to requests sent to several servers at once. It outlives the caller if some
/// are slow.
template <class Value>
struct FanOut {
  explicit FanOut(io::Loop& loop) : changed(loop) {}

  [[nodiscard]] bool is_over() const { return waiting_for.empty(); }

  io::AsyncCondition changed;
  std::vector<ServerAddress> waiting_for;
  std::vector<Value> answers;
  std::vector<SourceReport> failures;
};

template <class Value>
io::Detached add_request(std::shared_ptr<FanOut<Value>> fan_out, ServerAddress server,
                         io::Task<Result<Value>> request) {
  fan_out->waiting_for.push_back(server);
  Result<Value> reply = co_await request;
  fan_out->waiting_for.erase(std::ranges::find(fan_out->waiting_for, server));
  if (reply) {
    fan_out->answers.push_back(std::move(*reply));
  } else {
    fan_out->failures.push_back({.address = server.name(), .failure = reply.error()});
  }
  fan_out->changed.notify();
}

/// Waits for all answers. Once there is one, a server that has been silent for 2 s is left out.
template <class Value>
io::Task<bool> wait_except_stragglers(ConnectionPool& connections, FanOut<Value>& fan_out) {
  io::Timer recheck([&] { fan_out.changed.notify(); });
  const auto is_straggling = [&](const ServerAddress& server) {
    return connections.is_silent_for(server, std::chrono::seconds(2));
  };
  while (!fan_out.is_over() &&
         (fan_out.answers.empty() || !std::ranges::all_of(fan_out.waiting_for, is_straggling))) {
    connections.loop().arm(recheck, std::chrono::milliseconds(200));
    co_await fan_out.changed.wait();
  }
  co_return fan_out.is_over();
}

}  // namespace nrs::client
