#include "io/src/dialer.hpp"

#include "io/src/fail.hpp"
#include "io/src/name_lookup.hpp"

namespace nrs::io {
namespace {

Result<UniqueFd> socket_from(const std::string& from, const Address& to) {
  Result<UniqueFd> socket = make_socket(to);
  if (!socket || from.empty()) return socket;
  const auto own = resolve({from, 0});
  if (!own) return fail(own.error());
  if (bind(socket->get(), own->front().get(), own->front().size) == 0) return socket;
  const int error = errno;
  return fail_errno("cannot connect from " + from, error);
}

}  // namespace

Task<Result<std::vector<Address>>> Dialer::find_addresses(const Endpoint& server) {
  if (is_numeric(server)) co_return resolve(server);
  const NameLookup lookup(loop_, server, changed_);
  Timer timer([&] { changed_.notify(); });
  loop_.arm(timer, timeout_);
  while (!lookup.result() && timer.armed() && !cancelled_) co_await changed_.wait();
  if (lookup.result()) co_return *lookup.result();
  co_return fail_errno("cannot resolve " + server.host, ETIMEDOUT);
}

Task<Result<UniqueFd>> Dialer::dial(Endpoint server, std::string from) {
  const auto addresses = co_await find_addresses(server);
  if (!addresses) co_return fail(addresses.error());

  Result<UniqueFd> socket = fail_errno("cannot connect", ECANCELED);
  Timer timer([&] { loop_.cancel(connect_); });
  address_count_ = addresses->size();
  for (reached_ = std::exchange(first_, 0) % address_count_;
       reached_ < address_count_ && !cancelled_; ++reached_) {
    const Address& address = (*addresses)[reached_];
    socket = socket_from(from, address);
    if (!socket) continue;
    loop_.arm(timer, has_more_addresses() ? std::min<Clock::duration>(timeout_, kTimeForOneAddress)
                                          : timeout_);
    loop_.connect(connect_, socket->get(), address.get(), address.size);
    while (connect_.pending()) co_await changed_.wait();
    if (result_ == 0) break;
    socket = fail_errno("cannot connect", result_ == -ECANCELED ? ETIMEDOUT : -result_);
  }
  co_return socket;
}

void Dialer::cancel() {
  cancelled_ = true;
  loop_.cancel(connect_);
  changed_.notify();
}

}  // namespace nrs::io
