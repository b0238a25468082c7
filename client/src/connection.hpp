#pragma once

#include <memory>
#include <optional>

#include "client/src/multiplexer.hpp"
#include "io/src/socket.hpp"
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

  Connection(Connections& connections, io::Endpoint server);

  io::Detached establish();
  /// Waits for the login.
  io::Task<Result<>> ready();

  /// These two need a connection that has been ready. See Multiplexer::call().
  void call(xroot::Request request, Sink& sink, OnAnswer done);
  io::Task<Result<Reply>> ask(const xroot::Request& request, std::size_t limit = kMaxReply);

  void close(const Error& why);
  [[nodiscard]] const io::Endpoint& server() const { return server_; }

 private:
  io::Task<Result<io::UniqueFd>> dial();
  io::Task<Result<>> log_in();
  void end(const Error& why);

  Connections& connections_;
  io::Endpoint server_;
  bool logged_in_ = false;
  std::optional<Error> failure_;
  io::Signal changed_;

  int connect_result_ = 0;
  io::Operation connect_;
  std::unique_ptr<Multiplexer> multiplexer_;
};

}  // namespace nrs::client
