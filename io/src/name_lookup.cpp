#include "io/src/name_lookup.hpp"

#include <atomic>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"

namespace nrs::io {

NameLookup::NameLookup(Loop& loop, const Endpoint& endpoint, AsyncCondition& done)
    : loop_(loop), done_(done) {
  static std::atomic<int> pending = 0;
  if (++pending > kMaxPending) {
    --pending;
    result_ = fail(std::errc::resource_unavailable_try_again,
                   "cannot resolve {}: {} other names are unanswered", endpoint.host, kMaxPending);
    return;
  }
  ref_->owner = this;
  const auto work = [ref = ref_, endpoint] {
    auto addresses = resolve(endpoint);
    --pending;
    const std::lock_guard lock(ref->mutex);
    if (ref->owner == nullptr) return;
    ref->owner->loop_.post([ref, addresses = std::move(addresses)] {
      if (ref->owner == nullptr) return;
      ref->owner->result_ = addresses;
      ref->owner->done_.notify();
    });
  };
  try {
    start_thread("nrs-lookup", work).detach();
  } catch (const std::system_error& error) {
    --pending;
    result_ = fail(std::errc::resource_unavailable_try_again, "cannot resolve {}: {}",
                   endpoint.host, error.what());
  }
}

NameLookup::~NameLookup() {
  const std::lock_guard lock(ref_->mutex);
  ref_->owner = nullptr;
}

}  // namespace nrs::io
