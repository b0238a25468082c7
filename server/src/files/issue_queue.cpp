#include "server/src/files/issue_queue.hpp"

namespace nrs::server {

IssueQueue::IssueQueue(const Kind& its_kind, io::Loop& loop, io::DeferredCall& on_change)
    : kind(its_kind), loop_(loop), booked_time_([&loop, &on_change] { loop.defer(on_change); }) {}

bool IssueQueue::passes(const Throttles& throttle, std::uint32_t bytes, std::uint32_t requests) {
  if (!throttle) return true;
  const Booking wanted{throttle, bytes, requests};
  if (std::exchange(booking_, {}) == wanted) return true;
  const Duration wait = throttle.reserve(bytes, requests);
  if (wait == Duration::zero()) return true;
  booking_ = wanted;
  loop_.arm(booked_time_, wait);
  return false;
}

// Without the refund, clients that come and go could book a class's time far ahead.
void IssueQueue::cancel_booking() {
  if (throttled()) booking_.throttle.refund(booking_.bytes, booking_.requests);
  booked_time_.cancel();
  booking_ = {};
}

}  // namespace nrs::server
