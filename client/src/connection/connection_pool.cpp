#include "client/src/connection/connection_pool.hpp"

#include <algorithm>
#include <array>

#include "client/src/connection/credentials.hpp"
#include "client/src/connection/curl_multi.hpp"
#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

ConnectionPool::ConnectionPool(io::Loop& loop, io::BufferPool& buffers, Options options,
                               std::size_t max_http_requests)
    : loop_(loop),
      buffers_(buffers),
      options_(std::move(options)),
      max_http_requests_(max_http_requests) {
  // The look-ups may block, so they are done before the loop needs them.
  std::ignore = unix_credentials();
}

ConnectionPool::~ConnectionPool() { assert(by_server_.empty()); }

const Result<io::TlsContext>& ConnectionPool::tls() {
  if (!tls_) tls_ = io::TlsContext::for_client(options_.trusted_authorities);
  return *tls_;
}

io::Task<Result<std::shared_ptr<Connection>>> ConnectionPool::connect(ServerAddress server) {
  if (on_closed_) co_return fail(closed_error());
  if (server.is_http) co_return fail(http_is_read_only());
  std::shared_ptr<Connection> connection = by_server_[key_of(server)];
  if (!connection) {
    connection = by_server_[key_of(server)] = std::make_shared<Connection>(*this, server);
    connection->establish();
  }
  if (const Result<> ready = co_await connection->ready(); !ready) co_return fail(ready.error());
  co_return connection;
}

Result<CurlMulti*> ConnectionPool::curl_multi() {
  if (on_closed_) return fail(closed_error());
  if (!curl_multi_) {
    auto made = CurlMulti::create(loop_);
    if (!made) return fail(made.error());
    curl_multi_ = std::move(*made);
  }
  return curl_multi_.get();
}

std::shared_ptr<HttpServer> ConnectionPool::http_server(const ServerAddress& server) {
  if (http_servers_.size() >= QualityCache::kMaxServers) {
    std::erase_if(http_servers_, [](const auto& each) { return each.second.use_count() == 1; });
  }
  std::shared_ptr<HttpServer>& known = http_servers_[key_of(server)];
  if (!known) known = std::make_shared<HttpServer>(loop_, max_http_requests_, longest_http_wait());
  return known;
}

io::Clock::duration ConnectionPool::longest_http_wait() const {
  return std::min<io::Clock::duration>(options_.deadline, std::chrono::minutes(30));
}

bool ConnectionPool::is_silent_for(const ServerAddress& server, io::Clock::duration time) const {
  if (const auto http = http_servers_.find(key_of(server)); http != http_servers_.end()) {
    return http->second->is_silent_for(time);
  }
  const auto found = by_server_.find(key_of(server));
  return found != by_server_.end() && found->second->is_silent_for(time);
}

// A server that has fallen silent would keep the caller waiting for its whole timeout.
io::Task<Result<>> ConnectionPool::fetch_traces() {
  const auto all = by_server_;
  for (const auto& [key, connection] : all) {
    Result<> fetched = fail(std::errc::timed_out, "it does not answer");
    if (!connection->is_silent_for(std::chrono::seconds(2))) {
      fetched = co_await connection->fetch_trace();
    }
    if (!fetched && connection->is_traced()) {
      note_gap_in_trace(connection->server(), fetched.error());
    }
  }
  co_return std::exchange(trace_so_far_, {});
}

void ConnectionPool::note_gap_in_trace(const ServerAddress& server, const Error& why) {
  if (options_.on_trace && trace_so_far_) trace_so_far_ = fail_in(server.name(), why);
}

bool ConnectionPool::may_be_restarting(const ServerAddress& server, const Error& failure) const {
  using enum std::errc;
  constexpr std::array kSigns{connection_refused, connection_reset, broken_pipe, host_unreachable,
                              network_unreachable};
  const auto lost = lost_at_.find(key_of(server));
  return lost != lost_at_.end() && io::Clock::now() < lost->second + options_.timeout &&
         std::ranges::count(kSigns, failure.code) > 0;
}

void ConnectionPool::note_lost(const ServerAddress& server) {
  constexpr std::size_t kMaxRemembered = 4096;
  if (lost_at_.size() == kMaxRemembered) lost_at_.clear();
  lost_at_.try_emplace(key_of(server), io::Clock::now());
}

void ConnectionPool::forget(const Connection& connection) {
  const auto found = by_server_.find(key_of(connection.server()));
  if (found == by_server_.end() || found->second.get() != &connection) return;
  by_server_.erase(found);
  finish_closing();
}

void ConnectionPool::close(std::function<void()> on_closed) {
  on_closed_ = std::move(on_closed);
  while (!on_close_.empty()) loop_.defer(io::take_front(on_close_));
  for (const auto& [server, connection] : by_server_) connection->close(closed_error());
  if (curl_multi_) curl_multi_->close([this] { finish_closing(); });
  finish_closing();
}

void ConnectionPool::finish_closing() {
  if (on_closed_ && by_server_.empty() && !(curl_multi_ && curl_multi_->is_running())) on_closed_();
}

}  // namespace nrs::client
