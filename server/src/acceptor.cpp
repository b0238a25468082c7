#include "server/src/acceptor.hpp"

#include <poll.h>

#include <system_error>

#include "server/src/log.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::milliseconds kRetryDelay{50};

bool is_out_of_descriptors(int result) { return result == -EMFILE || result == -ENFILE; }

int accept_now(int listener) {
  const int socket = accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
  return socket >= 0 ? socket : -errno;
}

}  // namespace

Acceptor::Acceptor(io::Loop& loop, io::UniqueFd listener,
                   std::function<void(io::UniqueFd)> on_connection)
    : loop_(loop), listener_(std::move(listener)), on_connection_(std::move(on_connection)) {}

void Acceptor::start() { loop_.accept(accept_, listener_.get()); }

void Acceptor::stop() {
  stopped_ = true;
  retry_.cancel();
  shutdown(listener_.get(), SHUT_RDWR);
  loop_.cancel(accept_);
  loop_.cancel(arrival_);
}

void Acceptor::on_accepted(int result) {
  io::UniqueFd socket(result);
  if (stopped_) return;
  if (socket || result == -ECONNABORTED) {
    if (socket) on_connection_(std::move(socket));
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
  if (stopped_) return;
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
