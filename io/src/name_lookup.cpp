#include "io/src/name_lookup.hpp"

#include <atomic>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"

namespace nrs::io {

Lookup::Lookup(Loop& loop, const Endpoint& endpoint, Signal& done) : loop_(loop), done_(done) {
  static std::atomic<int> under_way = 0;
  if (++under_way > kMaxUnderWay) {
    --under_way;
    result_ = fail(std::errc::resource_unavailable_try_again,
                   "cannot resolve {}: {} other names are unanswered", endpoint.host, kMaxUnderWay);
    return;
  }
  link_->owner = this;
  const auto work = [link = link_, endpoint] {
    auto addresses = resolve(endpoint);
    --under_way;
    const std::lock_guard lock(link->mutex);
    if (link->owner == nullptr) return;
    link->owner->loop_.post([link, addresses = std::move(addresses)] {
      if (link->owner == nullptr) return;
      link->owner->result_ = addresses;
      link->owner->done_.notify();
    });
  };
  try {
    start_thread("nrs-lookup", work).detach();
  } catch (const std::system_error& error) {
    --under_way;
    result_ = fail(std::errc::resource_unavailable_try_again, "cannot resolve {}: {}",
                   endpoint.host, error.what());
  }
}

Lookup::~Lookup() {
  const std::lock_guard lock(link_->mutex);
  link_->owner = nullptr;
}

}  // namespace nrs::io
