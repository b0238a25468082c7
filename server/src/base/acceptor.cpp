#include "server/src/base/acceptor.hpp"

#include <poll.h>

#include <system_error>

#include "io/src/socket.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::milliseconds kRetryDelay{50};

bool is_out_of_descriptors(int result) { return result == -EMFILE || result == -ENFILE; }

int accept_now(int listener) {
  const int socket = accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
  return socket >= 0 ? socket : -errno;
}

}  // namespace

Acceptor::Acceptor(io::Loop& loop, io::UniqueFd listener, std::size_t max_connections,
                   OnConnection on_connection, std::function<void()> on_all_ended)
    : loop_(loop),
      listener_(std::move(listener)),
      max_connections_(max_connections),
      on_connection_(std::move(on_connection)),
      slot_(this, [done = std::move(on_all_ended)](void* /*acceptor*/) { done(); }) {}

void Acceptor::start() { loop_.accept(accept_, listener_.get()); }

void Acceptor::stop() {
  retry_.cancel();
  shutdown(listener_.get(), SHUT_RDWR);
  loop_.cancel(accept_);
  loop_.cancel(arrival_);
  slot_.reset();
}

void Acceptor::hand_on(io::UniqueFd socket) {
  if (connections() < max_connections_) {
    on_connection_(std::move(socket), slot_);
  } else {
    log(Level::kWarning, "refusing {}: there are {} connections already",
        io::peer_endpoint(socket.get()).to_string(), max_connections_);
  }
}

void Acceptor::on_accepted(int result) {
  io::UniqueFd socket(result);
  if (!slot_) return;
  if (socket || result == -ECONNABORTED) {
    if (socket) hand_on(std::move(socket));
    start();
  } else if (result == -EAGAIN || is_out_of_descriptors(result)) {
    // With nobody waiting, an accept says the second at once, and on older kernels the first too.
    loop_.poll(arrival_, listener_.get(), POLLIN);
  } else {
    log(Level::kError, "cannot accept connections: {}", std::generic_category().message(-result));
    loop_.arm(retry_, kRetryDelay);
  }
}

// A client that is refused can go elsewhere. One in the kernel's queue would wait out its timeout.
void Acceptor::on_arrival() {
  if (!slot_) return;
  if (const int result = accept_now(listener_.get()); !is_out_of_descriptors(result)) {
    on_accepted(result);
  } else if (spare_.lend_to([this] { return bool(io::UniqueFd(accept_now(listener_.get()))); })) {
    log(Level::kError, "refusing a client: out of descriptors (see ulimit -n)");
    start();
  } else {
    loop_.arm(retry_, kRetryDelay);
  }
}

}  // namespace nrs::server
