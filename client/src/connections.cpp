#include "client/src/connections.hpp"

#include <pwd.h>

#include "io/src/fail.hpp"

namespace nrs::client {

const std::string& Connections::own_user() {
  static const std::string name = [] {
    passwd entry{};
    passwd* found = nullptr;
    std::array<char, 4096> strings{};
    getpwuid_r(geteuid(), &entry, strings.data(), strings.size(), &found);
    return std::string(found != nullptr ? found->pw_name : "nobody");
  }();
  return name;
}

io::Task<Result<std::shared_ptr<Connection>>> Connections::connect(io::Endpoint server) {
  if (on_closed_) co_return fail(closed_error());
  std::shared_ptr<Connection> connection = by_server_[server.to_string()];
  if (!connection) {
    connection = by_server_[server.to_string()] = std::make_shared<Connection>(*this, server);
    connection->establish();
  }
  if (const Result<> ready = co_await connection->ready(); !ready) co_return fail(ready.error());
  co_return connection;
}

bool Connections::is_silent_for(const io::Endpoint& server, io::Clock::duration time) const {
  const auto found = by_server_.find(server.to_string());
  return found != by_server_.end() && found->second->is_silent_for(time);
}

void Connections::forget(const Connection& connection) {
  by_server_.erase(connection.server().to_string());
  if (on_closed_ && by_server_.empty()) on_closed_();
}

void Connections::close(std::function<void()> on_closed) {
  on_closed_ = std::move(on_closed);
  while (!on_close_.empty()) loop_.defer(io::take_front(on_close_));
  for (const auto& [server, connection] : by_server_) connection->close(closed_error());
  if (by_server_.empty()) on_closed_();
}

}  // namespace nrs::client
