#include "server/src/acceptor.hpp"

#include <system_error>

#include "server/src/log.hpp"

namespace nrs::server {
namespace {

// Out of descriptors, an accept fails again at once; clients wait in the kernel's queue meanwhile.
constexpr std::chrono::milliseconds kRetryDelay{50};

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
}

void Acceptor::on_accepted(int result) {
  io::UniqueFd socket(result);
  if (stopped_) return;
  if (socket || result == -ECONNABORTED) {
    failing_ = false;
    if (socket) on_connection_(std::move(socket));
    start();
    return;
  }
  if (!std::exchange(failing_, true)) {
    log(Level::kError, "cannot accept connections: {}", std::generic_category().message(-result));
  }
  loop_.arm(retry_, kRetryDelay);
}

}  // namespace nrs::server
