#include "server/src/base/connection.hpp"

#include "io/src/socket.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {

Connection::Connection(ConnectionSet& set, io::Socket socket, ConnectionSlot slot)
    : loop_(set.loop),
      stream_(loop_, std::move(socket), step_),
      slot_(std::move(slot)),
      drain_timeout_(set.drain_timeout) {
  loop_.defer(step_);
}

void Connection::drain() {
  if (std::exchange(is_draining_, true)) return;
  set_timeout(drain_timeout_, "it has not taken its replies in time");
  loop_.defer(step_);
}

void Connection::set_timeout(Duration time, std::string_view why) {
  timeout_reason_ = why;
  loop_.arm(timeout_, time);
}

void Connection::cancel_timeout() {
  if (!is_draining_) timeout_.cancel();
}

void Connection::on_timeout() {
  if (stream_.closed()) return;
  if (!timeout_reason_.empty()) log_end(timeout_reason_);
  stream_.close(ETIMEDOUT);
}

// No event says that the peer has acknowledged everything.
bool Connection::check_delivered() {
  constexpr std::chrono::milliseconds kPollInterval{10};
  if (stream_.delivered()) return true;
  loop_.arm(delivery_poll_, kPollInterval);
  return false;
}

void Connection::log_end(std::string_view why) const {
  log(Level::kWarning, "ending the connection of {}: {}",
      io::peer_endpoint(stream_.fd()).to_string(), why);
}

ClientReport Connection::describe(std::string_view protocol, const std::string& user) const {
  return {.address = io::peer_endpoint(stream_.fd()).to_string(),
          .protocol = protocol,
          .user = user,
          .connected_at = connected_at_};
}

// Freeing the last slot lets the server go, with all that the destructors use.
void Connection::destroy() {
  const ConnectionSlot last = std::move(slot_);
  delete this;
}

}  // namespace nrs::server
