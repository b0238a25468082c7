#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "client/src/connection/connection_pool.hpp"

namespace nrs::client {

/// Questions that are under way at once. It outlives the asker if some are slow.
template <class Value>
struct Inquiry {
  explicit Inquiry(io::Loop& loop) : changed(loop) {}

  [[nodiscard]] bool is_over() const { return waiting_for.empty(); }

  io::Signal changed;
  std::vector<Peer> waiting_for;
  std::vector<Value> answers;
  std::vector<SourceReport> failures;
};

template <class Value>
io::Detached inquire(std::shared_ptr<Inquiry<Value>> inquiry, Peer server,
                     io::Task<Result<Value>> question) {
  inquiry->waiting_for.push_back(server);
  Result<Value> reply = co_await question;
  std::erase(inquiry->waiting_for, server);
  if (reply) {
    inquiry->answers.push_back(std::move(*reply));
  } else {
    inquiry->failures.push_back({.address = server.to_string(), .failure = reply.error()});
  }
  inquiry->changed.notify();
}

/// Waits for all answers. Once there is one, a server that has been silent for 2 s is left out.
template <class Value>
io::Task<bool> all_but_stragglers(Connections& connections, Inquiry<Value>& inquiry) {
  io::Timer look_again([&] { inquiry.changed.notify(); });
  const auto is_straggling = [&](const Peer& server) {
    return connections.is_silent_for(server, std::chrono::seconds(2));
  };
  while (!inquiry.is_over() &&
         (inquiry.answers.empty() || !std::ranges::all_of(inquiry.waiting_for, is_straggling))) {
    connections.loop().arm(look_again, std::chrono::milliseconds(200));
    co_await inquiry.changed.wait();
  }
  co_return inquiry.is_over();
}

}  // namespace nrs::client
