#pragma once

#include <cassert>
#include <map>
#include <memory>

#include <nrs/client/client.hpp>

#include "client/src/connection/connection.hpp"
#include "client/src/connection/http_server.hpp"
#include "client/src/logic/quality.hpp"

namespace nrs::client {

class CurlMulti;

/// One connection to each xroot server in use, and those to HTTP servers, on one loop.
class ConnectionPool : io::NonMovable {
 public:
  ConnectionPool(io::Loop& loop, io::BufferPool& buffers, Options options,
                 std::size_t max_http_requests = HttpServer::kMaxRequests);
  /// If it has made connections, close() must have finished.
  ~ConnectionPool();

  /// The connection to `server`, made if there is none.
  io::Task<Result<std::shared_ptr<Connection>>> connect(ServerAddress server);
  /// The first call loads libcurl.
  Result<CurlMulti*> curl_multi();
  std::shared_ptr<HttpServer> http_server(const ServerAddress& server);
  /// For all that HTTP servers ask one request to wait.
  [[nodiscard]] io::Clock::duration longest_http_wait() const;
  /// See Connection::is_silent_for().
  [[nodiscard]] bool is_silent_for(const ServerAddress& server, io::Clock::duration time) const;
  /// See Connection::fetch_trace(). It fails with the first gap since the last call.
  io::Task<Result<>> fetch_traces();
  void note_gap_in_trace(const ServerAddress& server, const Error& why);
  /// A server that has dropped a connection has one timeout to come back, until it has opened a
  /// file again. `failure` is that of a new connection.
  [[nodiscard]] bool may_be_restarting(const ServerAddress& server, const Error& failure) const;
  void note_lost(const ServerAddress& server);
  void note_working(const ServerAddress& server) { lost_at_.erase(key_of(server)); }

  /// `connection` has ended. This may destroy it.
  void forget(const Connection& connection);

  /// Fails all that is under way and all that follows. When `on_closed` runs, what is left to do is
  /// in the loop's jobs, so the loop can be stopped.
  void close(std::function<void()> on_closed);
  [[nodiscard]] bool is_closed() const { return bool(on_closed_); }
  /// `job` is deferred when close() is called, unless it is destroyed before.
  void on_close(io::DeferredCall& job) { on_close_.push_back(job); }
  static Error closed_error() { return {std::errc::operation_canceled, "the client is closed"}; }

  [[nodiscard]] const Options& options() const { return options_; }
  /// The first call reads the certificates to trust.
  const Result<io::TlsContext>& tls();
  io::Loop& loop() { return loop_; }
  io::BufferPool& buffers() { return buffers_; }
  QualityCache& quality_cache() { return quality_cache_; }

 private:
  using Key = std::pair<std::string, bool>;
  static Key key_of(const ServerAddress& server) { return {server.name(), server.needs_tls}; }
  void finish_closing();

  io::Loop& loop_;
  io::BufferPool& buffers_;
  Options options_;
  std::optional<Result<io::TlsContext>> tls_;
  std::map<Key, std::shared_ptr<Connection>> by_server_;
  std::size_t max_http_requests_;
  std::unique_ptr<CurlMulti> curl_multi_;
  std::map<Key, std::shared_ptr<HttpServer>> http_servers_;
  std::map<Key, io::Clock::time_point> lost_at_;
  QualityCache quality_cache_;
  Result<> trace_so_far_;
  io::List<io::DeferredCall, io::DeferredCall> on_close_;
  std::function<void()> on_closed_;
};

}  // namespace nrs::client
