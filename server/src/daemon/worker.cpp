#include "server/src/daemon/worker.hpp"

#include <future>

#include "io/src/thread.hpp"
#include "server/src/http/http_session.hpp"

namespace nrs::server {

Worker::Worker(ServerState& server, io::Loop& loop, std::size_t workers,
               const ConfigSnapshot& config)
    : loop_(loop),
      qos_(config.rules),
      io_(loop, qos_, server.buffer_memory / 2 / workers, server.read_ahead, server.cache_policy),
      files_(io_, server.names, server.opener, server.host, server.options.writable),
      admission_{loop, server.connections, config.access,
                 [this, &quotas = server.quotas](const Identity& client) {
                   return quotas.add_connection(*qos_.rules(), client);
                 }},
      connections_(loop, io_.memory.buffers, server.options.drain_timeout),
      xroot_({connections_, admission_, xroot::Role::kServer, server.options.public_name,
              [this, &redirector = server.redirector](ClientHandover client) {
                connections_.add<HttpSession>(connections_, std::move(client), files_, redirector);
              }},
             files_, io_.memory, server.devices, server.sessions, server.redirector),
      thread_(io::start_thread("nrs-loop", [&loop] { loop.run(); })) {}

void Worker::adopt(io::UniqueFd socket, ConnectionSlot slot) {
  loop_.post([this, fd = socket.release(), slot = std::move(slot)]() mutable {
    xroot_.accept(io::UniqueFd(fd), std::move(slot));
  });
}

void Worker::reconfigure(const ConfigSnapshot& config) {
  loop_.post([this, config] {
    qos_.replace(config.rules);
    admission_.access = config.access;
    for (Connection& each : connections_.all) each.on_reconfigured();
  });
}

void Worker::announce(std::string_view state) {
  loop_.post([this, state] {
    xroot_.state = state;
    for (Connection& each : connections_.all) each.on_reconfigured();
  });
}

std::future<LoopReport> Worker::report(bool with_clients) {
  const auto promise = std::make_shared<std::promise<LoopReport>>();
  std::future<LoopReport> answer = promise->get_future();
  loop_.post([this, promise, with_clients] {
    LoopReport report{xroot_.state, qos_.traffic()};
    for (auto each = connections_.all.begin(); with_clients && each != connections_.all.end();
         ++each) {
      if (auto client = each->report()) report.clients.push_back(std::move(*client));
    }
    promise->set_value(std::move(report));
  });
  return answer;
}

void Worker::drain() {
  loop_.post([this] { connections_.drain(); });
}

}  // namespace nrs::server
