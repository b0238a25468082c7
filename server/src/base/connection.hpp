#pragma once

#include <cassert>

#include "io/src/stream.hpp"
#include "server/src/base/acceptor.hpp"
#include "server/src/base/client_report.hpp"

namespace nrs::server {

class ConnectionSet;

/// A client's connection, in whichever protocol. Whatever happens to it, step() runs once in that
/// turn of its loop.
class Connection : public io::ListHook<>, io::NonMovable {
 public:
  virtual ~Connection() { assert(stream_.idle()); }

  /// Takes no input beyond what has reached the socket, and ends once the client has its replies or
  /// the drain timeout is over.
  virtual void drain();
  /// Its loop has new rules, or the server a new state.
  virtual void on_reconfigured() {}
  /// Only for a client of a file server.
  [[nodiscard]] virtual std::optional<ClientReport> report() const { return std::nullopt; }

 protected:
  Connection(ConnectionSet& set, io::Socket socket, ConnectionSlot slot);

  virtual void step() = 0;

  [[nodiscard]] bool is_draining() const { return is_draining_; }
  /// Closes the stream after `time`. It logs `why`, unless that is empty.
  void set_timeout(Duration time, std::string_view why = {});
  [[nodiscard]] bool has_timeout() const { return timeout_.armed(); }
  /// The drain timeout stays.
  void cancel_timeout();
  /// Whether the peer has acknowledged all that was sent. If not, step() runs again soon. Closing
  /// earlier with input unread would reset the connection, and lose replies.
  bool check_delivered();
  void log_end(std::string_view why) const;
  /// With the address and the time of connection filled in.
  [[nodiscard]] ClientReport describe(std::string_view protocol, const std::string& user) const;
  /// For the connection that takes over the socket.
  [[nodiscard]] const ConnectionSlot& slot() const { return slot_; }
  /// Call once the stream is idle and nothing refers to the connection any more.
  void destroy();

  // NOLINTBEGIN(*-non-private-member-variables-in-classes, readability-identifier-naming)
  io::Loop& loop_;
  io::DeferredCall step_{[this] { step(); }};
  io::Stream stream_;
  // NOLINTEND(*-non-private-member-variables-in-classes, readability-identifier-naming)

 private:
  void on_timeout();

  ConnectionSlot slot_;
  Duration drain_timeout_;
  Time connected_at_ = io::Clock::now();
  bool is_draining_ = false;
  std::string_view timeout_reason_;
  io::Timer timeout_{[this] { on_timeout(); }};
  io::Timer delivery_poll_{[this] { loop_.defer(step_); }};
};

/// The client connections of one loop. Each destroys itself when it has ended.
class ConnectionSet : io::NonMovable {
 public:
  ConnectionSet(io::Loop& its_loop, io::BufferPool& its_buffers, Duration timeout)
      : loop(its_loop), buffers(its_buffers), drain_timeout(timeout) {}
  ~ConnectionSet() { assert(all.empty()); }

  template <class Kind, class... Args>
  Kind& add(Args&&... args) {
    auto* connection = new Kind(std::forward<Args>(args)...);
    all.push_back(*connection);
    return *connection;
  }
  void drain() {
    for (Connection& each : all) each.drain();
  }

  io::Loop& loop;
  io::BufferPool& buffers;
  const Duration drain_timeout;
  io::List<Connection> all;  ///< the oldest first
};

}  // namespace nrs::server
