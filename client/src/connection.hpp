#pragma once

#include <memory>
#include <optional>

#include "client/src/multiplexer.hpp"
#include "io/src/dialer.hpp"
#include "io/src/task.hpp"

namespace nrs::client {

class Connections;

/// A logged-in session with one server, shared by all files there. Once it fails it stays failed.
class Connection : public std::enable_shared_from_this<Connection>, io::Pinned {
 public:
  /// The longest reply that ask() takes, unless told otherwise.
  static constexpr std::size_t kMaxReply = 64 << 10;

  struct Reply {
    std::string body;
    std::optional<std::string> redirect;
  };

  /// What one vector read may ask for.
  struct Limits {
    std::size_t elements = xroot::Element::kMaxCount;
    std::size_t element_size = xroot::Element::kMaxLength;
  };

  Connection(Connections& connections, io::Endpoint server);

  io::Detached establish();
  /// Waits for the login.
  io::Task<Result<>> ready();

  /// These need a connection that has been ready. See Multiplexer::call().
  void call(xroot::Request request, Sink& sink, OnAnswer done);
  io::Task<Result<Reply>> ask(const xroot::Request& request, std::size_t limit = kMaxReply);
  io::Task<Limits> limits();
  /// See Multiplexer::reclaim().
  bool reclaim(const Sink& sink, std::function<void()> on_released);

  /// Whether the server has kept us waiting for longer than `time`, with no sign of life.
  [[nodiscard]] bool is_silent_for(io::Clock::duration time) const;
  void close(const Error& why);
  /// Once it has been ready.
  [[nodiscard]] bool is_redirector() const { return is_redirector_; }
  [[nodiscard]] const io::Endpoint& server() const { return server_; }

 private:
  io::Task<Result<>> log_in();
  void end(const Error& why);

  Connections& connections_;
  io::Endpoint server_;
  io::Clock::time_point created_ = io::Clock::now();
  bool logged_in_ = false;
  bool is_redirector_ = false;
  std::optional<Limits> limits_;
  std::optional<Error> failure_;
  io::Signal changed_;

  io::Dialer dialer_;
  std::unique_ptr<Multiplexer> multiplexer_;
};

}  // namespace nrs::client
