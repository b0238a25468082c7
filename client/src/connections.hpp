#pragma once

#include <map>
#include <memory>

#include <nrs/client/client.hpp>

#include "client/src/connection.hpp"
#include "io/src/blocking_pool.hpp"

namespace nrs::client {

/// One connection to each server in use, on one loop.
class Connections : io::Pinned {
 public:
  Connections(io::Loop& loop, io::BufferPool& buffers, io::BlockingPool& blocking,
              const Options& options)
      : loop_(loop), buffers_(buffers), blocking_(blocking), options_(options) {}

  /// The connection to `server`, made if there is none.
  io::Task<Result<std::shared_ptr<Connection>>> connect(io::Endpoint server);
  /// `connection` has ended. This may destroy it.
  void forget(const Connection& connection);

  /// Fails all that is under way and all that follows. When `on_closed` runs, what is left to do is
  /// in the loop's jobs, so the loop can be stopped.
  void close(std::function<void()> on_closed);
  static Error closed_error() { return {std::errc::operation_canceled, "the client is closed"}; }

  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const std::string& user() const { return user_; }
  io::Loop& loop() { return loop_; }
  io::BufferPool& buffers() { return buffers_; }
  io::BlockingPool& blocking() { return blocking_; }

 private:
  static const std::string& own_user();

  io::Loop& loop_;
  io::BufferPool& buffers_;
  io::BlockingPool& blocking_;
  Options options_;
  const std::string& user_ = own_user();
  std::map<std::string, std::shared_ptr<Connection>> by_server_;
  std::function<void()> on_closed_;
};

}  // namespace nrs::client
