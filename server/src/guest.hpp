#pragma once

#include <functional>
#include <optional>

#include "io/src/list.hpp"
#include "io/src/pinned.hpp"
#include "server/src/report.hpp"

namespace nrs::server {

/// A client's connection, in whichever protocol.
class Guest : public io::Link<>, io::Pinned {
 public:
  /// Runs when nothing refers to the guest any more, and must destroy it.
  using OnEnded = std::function<void(Guest&)>;

  virtual ~Guest() = default;

  /// Takes no input beyond what has reached the socket, and ends once the client has its replies or
  /// the drain timeout is over.
  virtual void drain() = 0;
  /// Its loop has new rules, or the server a new condition.
  virtual void on_news() {}
  /// Only for a client of a file server.
  [[nodiscard]] virtual std::optional<ClientReport> report() const { return std::nullopt; }

  const Time connected_at = std::chrono::steady_clock::now();
};

}  // namespace nrs::server
